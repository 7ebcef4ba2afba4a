plant: ../plants/heater-board.yaml
steps: 1200
seed: 2
commands:
  heater1: {shape: square, size: 10, period: 400, offset: 40}
  heater2: {shape: sine, size: 15, period: 300, offset: 50}
attacks:
  - {on: "actuator:heater1", start: 150, end: 270, every: 600, size: 40}
  - {on: "sensor:temp2", start: 450, end: 550, every: 600, size: 2}
