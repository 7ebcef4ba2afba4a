# Random attacks of the kind in Liu, Wei, Song and Liu (2016). The plant and all the numbers are ours.
plant: ../plants/pendulum.yaml
steps: 1000
commands:
  torque: {shape: sine, size: 2, period: 41.8879}  # 2 sin(0.15 k)
random_attacks: {injection_rate: 0.15, injection_norm: [0.5, 1], dos_rate: 0.1}
