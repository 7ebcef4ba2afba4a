# Su (2019), equations (4.28) and (4.29).
plant: ../plants/su-sample-mean-input.yaml
steps: 200
commands: {u: 1}
attacks:
  - {on: "sensor:y", action: replace, start: 100, keep: [0], size: 2}
