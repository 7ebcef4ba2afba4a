# Two pumps feed a header and a water tower, which a valve drains.
# Only the simulation knows this file: the service gets what `fit` learns from a log of it.
period: 5
states: [flow1_rise, flow2_rise, outflow_rise, level_rise]
inputs:
  - {name: pump1, unit: "%"}
  - {name: pump2, unit: "%"}
  - {name: valve, unit: "%"}
outputs:
  - {name: flow1, unit: L/s}
  - {name: flow2, unit: L/s}
  - {name: pressure, unit: bar}
  - {name: outflow, unit: L/s}
  - {name: tower_level, unit: m}
model:
  kind: linear
  time: continuous
  A:
    - [-0.1, -0.01, 0, -0.1]
    - [-0.01, -0.08, 0, -0.1]
    - [0, 0, -0.15, 0.8]
    - [0.0003, 0.0003, -0.0003, 0]
  B: [[0.05, 0, 0], [0, 0.03, 0], [0, 0, 0.12], [0, 0, 0]]
  C: [[1, 0, 0, 0], [0, 1, 0, 0], [0.03, 0.03, 0, 0.1], [0, 0, 1, 0], [0, 0, 0, 1]]
  u0: [60, 60, 50]
  y0: [28, 22, 4.2, 50, 4]
  Q: [0.0005, 0.0005, 0.001, 0.0000002]
  R: [0.01, 0.01, 0.0001, 0.02, 0.0001]
  P0: [0.01, 0.01, 0.01, 0.0001]
