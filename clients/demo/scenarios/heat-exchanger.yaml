plant: ../plants/heat-exchanger.yaml
steps: 1200
seed: 4
commands:
  steam_valve: {shape: square, size: 4, period: 300, offset: 50}
attacks:
  - {on: "mode:bypass_open", start: 330, end: 410, every: 1200}
