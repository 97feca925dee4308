name: ar1
generator: {name: ar1}
transforms:  # those of sdegan, so that beside it only the networks differ
  - {name: power}
  - {name: normal_scores}
  - {name: harmonics}
  - {name: rolling_trend, window: 365, prior_rows: 90}
  - {name: standard}
calibration: never
