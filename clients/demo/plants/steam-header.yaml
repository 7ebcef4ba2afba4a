# A boiler feeds a steam header. Firing raises the drum's pressure, and the header follows it.
period: 1
states: [{name: drum_rise, unit: bar}, {name: header_rise, unit: bar}]
inputs:
  - {name: firing, unit: "%"}
outputs:
  - {name: drum_pressure, unit: bar}
  - {name: header_pressure, unit: bar}
model:
  kind: linear
  time: continuous
  A: [[-0.06, 0.04], [0.1, -0.12]]
  B: [[0.005], [0]]
  C: [[1, 0], [0, 1]]
  u0: [65]
  y0: [42, 40]
  Q: 0.0002
  R: 0.0025
  P0: 0.005
