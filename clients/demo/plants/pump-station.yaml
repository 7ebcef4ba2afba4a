# A pump fills a reservoir and a valve drains it. Their commands go by radio, and some are lost.
period: 2
states:
  - {name: inflow_rise, unit: L/s}
  - {name: outflow_rise, unit: L/s}
  - {name: level_rise, unit: m}
inputs:
  - {name: pump, unit: "%"}
  - {name: valve, unit: "%"}
outputs:
  - {name: inflow, unit: L/s}
  - {name: outflow, unit: L/s}
  - {name: level, unit: m}
model:
  kind: linear
  time: continuous
  A: [[-0.25, 0, 0], [0, -0.5, 2.5], [0.0001, -0.0001, 0]]
  B: [[0.125, 0], [0, 0.3], [0, 0]]
  C: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
  u0: [60, 50]
  y0: [30, 30, 3]
  Q: [0.004, 0.004, 0.0000001]
  R: [0.01, 0.01, 0.0001]
  P0: [0.01, 0.01, 0.0001]
estimator: {kind: intermittent-input}
