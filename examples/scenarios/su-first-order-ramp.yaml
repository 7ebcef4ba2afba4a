# Su (2019), section 4.2. This plant is the truth, with its known first state.
# Replay the log with ../plants/su-first-order-ramp-bank.yaml.
plant:
  period: 1
  outputs: [y]
  model: {A: [[0.9]], C: [[1]], Q: 0.1, R: 0.05, x0: [2], P0: 0}
steps: 200
attacks:
  # The thesis's code starts the ramp at 1 at the first step, so it has reached 11 by the onset.
  - {on: "sensor:y", action: replace, start: 100, keep: [0.05], shape: ramp, offset: 11, size: 0.1}
