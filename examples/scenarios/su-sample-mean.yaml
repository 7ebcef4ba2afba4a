# Su (2019), equations (4.24) and (4.25).
plant: ../plants/su-sample-mean.yaml
steps: 200
attacks:
  - {on: "sensor:y", action: replace, start: 100, keep: [0], size: 2}
