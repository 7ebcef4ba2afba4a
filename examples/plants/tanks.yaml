# Two tanks in series that drain through orifices, by Torricelli's law.
period: 2
states: [{name: upper, unit: m}, {name: lower, unit: m}]
inputs: [{name: pump, unit: "%"}]
outputs: [{name: upper_level, unit: m}, {name: lower_level, unit: m}]
model:
  kind: nonlinear
  time: continuous
  parameters: {fill: 0.0008, drain: 0.04}
  f:
    - fill * pump - drain * sqrt(max(upper, 0))
    - drain * sqrt(max(upper, 0)) - drain * sqrt(max(lower, 0))
  h: [upper, lower]
  x0: [1, 1]
  u0: [50]
  Q: 2e-6
  R: 1e-4
  P0: 0.01
