plant: ../plants/pump-station.yaml
steps: 1200
seed: 3
commands:
  pump: {shape: sine, size: 8, period: 200, offset: 60}
  valve: {shape: square, size: 5, period: 160, offset: 50}
network: {arrival_rate: 0.8}
attacks:
  - {on: "actuator:valve", start: 240, end: 340, every: 600, size: 15}
  - {on: "actuator:pump", start: 520, end: 590, every: 600, size: -20}
