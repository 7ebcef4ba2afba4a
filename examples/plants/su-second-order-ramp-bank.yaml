# Su (2019): the second-order plant, and a bank for a ramp that replaces most of its reading.
period: 1
outputs: [y]
model:
  kind: linear
  time: discrete
  A: [[0, 0.9], [-1, -1]]
  C: [[1, 1]]
  Q: [1, 0]
  R: 1
  P0: 100
estimator:
  kind: filter-bank
  hypotheses:
    ramp: {sensor: y, signal: ramp, keep: [0, 0.1]}
