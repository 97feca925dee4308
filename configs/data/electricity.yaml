# Hourly consumption of 321 clients (Lai et al. 2018).
name: electricity
source:
  name: lstnet
  dataset: electricity
  base_url: https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/7f402f185cc2435b5e66aed13a3b560ed142e023
horizon: 24
seasons: [24, 168]
split: [0.6, 0.2, 0.2]
