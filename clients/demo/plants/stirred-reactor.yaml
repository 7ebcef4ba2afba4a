# A cooled stirred tank with an exothermic first-order reaction, at its stable steady state. Rates are per minute.
period: 1
states: [{name: reactant, unit: mol/L}, {name: temperature, unit: K}]
inputs:
  - {name: coolant, unit: K}
outputs:
  - {name: concentration, unit: mol/L}
  - {name: reactor_temp, unit: K}
model:
  kind: nonlinear
  time: continuous
  parameters: {dilution: 1, rate: 7.2e10, activation: 8750, heat: 209, cooling: 2.09}
  f:
    - (dilution * (1 - reactant) - rate * exp(-activation / temperature) * reactant) / 60
    - >-
      (dilution * (350 - temperature) + heat * rate * exp(-activation / temperature) * reactant
      + cooling * (coolant - temperature)) / 60
  h: [reactant, temperature]
  x0: [0.952, 312.7]
  u0: [290]
  Q: [0.0000001, 0.0004]
  R: [0.00001, 0.01]
  P0: [0.00001, 0.01]
network: {missing_rate: 0.01}
