plant: ../plants/stirred-reactor.yaml
steps: 1200
seed: 7
commands:
  coolant: {shape: sine, size: 3, period: 360, offset: 290}
network: {missing_rate: 0.01}
attacks:
  - {on: "sensor:reactor_temp", shape: square, size: 3, period: 6, start: 1080, end: 1140, every: 1200}
