# A pump doses chlorine into a mixing chamber, and the water goes on through a contact tank.
period: 2
states: [{name: mixer_rise, unit: mg/L}, {name: contact_rise, unit: mg/L}]
inputs:
  - {name: dosing_pump, unit: "%"}
outputs:
  - {name: mixer_chlorine, unit: mg/L}
  - {name: outlet_chlorine, unit: mg/L}
model:
  kind: linear
  time: continuous
  A: [[-0.1, 0], [0.03, -0.04]]
  B: [[0.004], [0]]
  C: [[1, 0], [0, 1]]
  u0: [40]
  y0: [1.6, 1.2]
  Q: 0.00001
  R: 0.0004
  P0: 0.0001
