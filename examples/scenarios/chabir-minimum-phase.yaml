# Chabir, Rhouma, Keller and Sauter (2018), case 1. The attack is ours; the filter's error does not depend on it.
plant: ../plants/chabir-minimum-phase.yaml
steps: 20000
network: {arrival_rate: 0.4}
attacks:
  - {on: "actuator:u1", shape: noise, size: 5}
  - {on: "actuator:u2", shape: noise, size: 5}
  - {on: "actuator:u3", shape: noise, size: 5}
