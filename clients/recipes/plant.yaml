# The plant that the recipes feed: a tank whose level settles at the pump's command.
period: 1
inputs: [{name: pump, unit: "%", tag: Plant.Tank.Pump}]
outputs: [{name: level, unit: cm, tag: Plant.Tank.Level}]
model: {A: [[0.9]], B: [[0.1]], C: [[1]], Q: 0.0001, R: 0.01, P0: 1, u0: [50], y0: [50]}
ids_rules:
  - {address: 10.0.0.5, port: 502, hold: 60}
