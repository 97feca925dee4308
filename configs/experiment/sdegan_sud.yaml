# @package _global_
# Di Persio et al. 2024, the Brownian model.
defaults:
  - override /data: sud_wind
  - override /model: sdegan_paper

model:
  transforms:
    - {name: log}
    - {name: outliers}
    - {name: linear_trend}
    - {name: harmonics}
    - {name: standard}
baselines: [climatology, ar1]
