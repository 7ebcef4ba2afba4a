plant: ../plants/booster-station.yaml
steps: 1200
seed: 8
commands:
  pump1: {shape: square, size: 8, period: 146, offset: 60}
  pump2: {shape: square, size: 6, period: 94, offset: 60}
  valve: {shape: square, size: 5, period: 222, offset: 50}
attacks:
  - {on: "sensor:tower_level", size: -0.4, start: 200, end: 300, every: 1200}
  - {on: "actuator:pump1", size: -15, start: 740, end: 840, every: 1200}
