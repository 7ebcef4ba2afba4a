# A heater's command is forged, and later a thermometer is made to read high.
plant: ../plants/tclab.yaml
steps: 1800
seed: 1
commands:
  heater1: {shape: square, size: 20, offset: 40, period: 600}
  heater2: 30
network: {arrival_rate: 0.9, missing_rate: 0.02}
attacks:
  - {on: "actuator:heater1", start: 400, end: 800, size: 55}
  - {on: "sensor:temperature2", start: 1200, end: 1500, size: 2}
