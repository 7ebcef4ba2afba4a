plant: ../plants/steam-header.yaml
steps: 1200
seed: 5
commands:
  firing: {shape: sine, size: 6, period: 320, offset: 65}
attacks:
  - {on: "sensor:header_pressure", action: replace, keep: [0, 0], size: 38, start: 620, end: 720, every: 1200}
