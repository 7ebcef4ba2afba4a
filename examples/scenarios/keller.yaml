# Keller, Chabir and Sauter (2016), section 4. The paper draws its attack at random; the deviation is ours.
plant: ../plants/keller.yaml
steps: 20000
network: {arrival_rate: 0.3}
attacks:
  - {on: "actuator:u1", shape: noise, size: 5}
  - {on: "actuator:u2", shape: noise, size: 5}
