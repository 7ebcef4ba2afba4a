# Two heaters that warm each other, each with a thermistor that lags it by 20 s.
period: 2
states:
  - {name: heater1_rise, unit: °C}
  - {name: heater2_rise, unit: °C}
  - {name: sensor1_rise, unit: °C}
  - {name: sensor2_rise, unit: °C}
inputs:
  - {name: heater1, unit: "%"}
  - {name: heater2, unit: "%"}
outputs:
  - {name: temp1, unit: °C}
  - {name: temp2, unit: °C}
model:
  kind: linear
  time: continuous
  A:
    - [-0.007, 0.002, 0, 0]
    - [0.002, -0.007, 0, 0]
    - [0.05, 0, -0.05, 0]
    - [0, 0.05, 0, -0.05]
  B: [[0.0034, 0], [0, 0.0016], [0, 0], [0, 0]]
  C: [[0, 0, 1, 0], [0, 0, 0, 1]]
  u0: [40, 50]
  y0: [46, 39]
  Q: [0.001, 0.001, 0.0001, 0.0001]
  R: 0.01
  P0: 0.05
network: {arrival_rate: 0.99, missing_rate: 0.002}
