# Su (2019): the first-order plant, and a bank for a constant that replaces most of its reading.
period: 1
outputs: [y]
model: {kind: linear, time: discrete, A: [[0.9]], C: [[1]], Q: 0.1, R: 0.05, P0: 100}
estimator:
  kind: filter-bank
  hypotheses:
    constant: {sensor: y, signal: constant, keep: [0.05]}
