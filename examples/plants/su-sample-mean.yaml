# Su (2019), equation (4.24).
period: 1
outputs: [y]
model: {kind: linear, time: discrete, A: [[0.9]], C: [[3]], Q: 0.01, R: 0.01, x0: [2], P0: 0}
estimator: {kind: sample-mean}
