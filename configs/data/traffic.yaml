# Hourly occupancy of 862 road sensors around San Francisco Bay (Lai et al. 2018).
name: traffic
source:
  name: lstnet
  dataset: traffic
  base_url: https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/7f402f185cc2435b5e66aed13a3b560ed142e023
horizon: 48
seasons: [24, 168]
split: [0.6, 0.2, 0.2]
