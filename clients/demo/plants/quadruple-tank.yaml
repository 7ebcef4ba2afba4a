# The quadruple-tank process, linearised where 70 % and 60 % of the pumps' flows go to the lower tanks.
# Pump 1 feeds tanks 1 and 4, pump 2 feeds tanks 2 and 3; tank 3 drains into 1, and 4 into 2.
period: 1
states:
  - {name: rise1, unit: cm}
  - {name: rise2, unit: cm}
  - {name: rise3, unit: cm}
  - {name: rise4, unit: cm}
inputs:
  - {name: pump1, unit: V}
  - {name: pump2, unit: V}
outputs:
  - {name: level1, unit: cm}
  - {name: level2, unit: cm}
  - {name: level3, unit: cm}
  - {name: level4, unit: cm}
model:
  kind: linear
  time: continuous
  A:
    - [-0.0161, 0, 0.0435, 0]
    - [0, -0.0111, 0, 0.0333]
    - [0, 0, -0.0435, 0]
    - [0, 0, 0, -0.0333]
  B: [[0.0833, 0], [0, 0.0628], [0, 0.0479], [0.0312, 0]]
  C: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  u0: [3, 3]
  y0: [12.4, 12.7, 1.8, 1.4]
  Q: 0.0001
  R: 0.0025
  P0: 0.01
network: {arrival_rate: 0.99, missing_rate: 0.002}
