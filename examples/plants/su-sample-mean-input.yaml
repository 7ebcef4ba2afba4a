# Su (2019), equation (4.28).
period: 1
inputs: [u]
outputs: [y]
model: {kind: linear, time: discrete, A: [[0.9]], B: [[1]], C: [[2]], D: [[1]], Q: 0.01, R: 0.01, x0: [2], P0: 0}
estimator: {kind: sample-mean}
