# Su (2019), section 4.1. This plant is the truth, with its known first state.
# Replay the log with ../plants/su-first-order-constant-bank.yaml.
plant:
  period: 1
  outputs: [y]
  model: {A: [[0.9]], C: [[1]], Q: 0.1, R: 0.05, x0: [2], P0: 0}
steps: 200
attacks:
  - {on: "sensor:y", action: replace, start: 100, keep: [0.05], size: 10}
