# Four hours of normal operation, to fit a model to.
plant: ../plants/tclab.yaml
steps: 14400
seed: 2
commands:
  heater1: {shape: square, size: 30, offset: 45, period: 700}
  heater2: {shape: square, size: 30, offset: 45, period: 1100}
network: {arrival_rate: 0.9, missing_rate: 0.02}
