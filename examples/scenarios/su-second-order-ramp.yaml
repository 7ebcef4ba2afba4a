# Su (2019), section 4.4. This plant is the truth, with its known first state.
# Replay the log with ../plants/su-second-order-ramp-bank.yaml.
plant:
  period: 1
  outputs: [y]
  model: {A: [[0, 0.9], [-1, -1]], C: [[1, 1]], Q: [1, 0], R: 1, x0: [2, 2], P0: 0}
steps: 500
attacks:
  # The thesis's code starts the ramp at 1 at the first step, so it has reached 25.9 by the onset.
  - {on: "sensor:y", action: replace, start: 250, keep: [0, 0.1], shape: ramp, offset: 25.9, size: 0.1}
