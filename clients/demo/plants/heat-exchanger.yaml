# Steam heats water in a shell and tube exchanger. An attacker can open the bypass around it.
period: 1
states: [{name: tube_rise, unit: °C}, {name: outlet_rise, unit: °C}]
inputs:
  - {name: steam_valve, unit: "%"}
outputs:
  - {name: outlet_temp, unit: °C}
model:
  kind: linear
  time: continuous
  A: [[-0.05, 0], [0.2, -0.2]]
  B: [[0.04], [0]]
  C: [[0, 1]]
  y0: [20]
  x0: [40, 40]
  Q: 0.0004
  R: 0.0025
  P0: 0.01
modes:
  bypass_open:
    A: [[-0.05, 0], [0.15, -0.2]]
ids: {detection_rate: 0.9, false_alarm_rate: 0.0001}
