plant: ../plants/quadruple-tank.yaml
steps: 1200
seed: 1
commands:
  pump1: {shape: square, size: 0.3, period: 240, offset: 3}
  pump2: {shape: sine, size: 0.4, period: 180, offset: 3}
attacks:
  - {on: "sensor:level1", start: 80, end: 180, every: 600, size: -1.5}
  - {on: "actuator:pump2", start: 380, end: 480, every: 600, size: 1}
