plant: ../plants/chlorine-dosing.yaml
steps: 1200
seed: 6
commands:
  dosing_pump: {shape: square, size: 6, period: 260, offset: 40}
attacks:
  - {on: "sensor:outlet_chlorine", size: 0.3, start: 860, end: 940, every: 1200}
