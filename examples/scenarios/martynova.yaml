# Martynova and Zhang, section VI. The paper does not give its command or its length; these are ours.
plant: ../plants/martynova.yaml
steps: 1000
switching: true
commands:
  u: {shape: sine, size: 20, offset: 20, period: 100}
