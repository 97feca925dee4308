# Output of 137 solar plants in Alabama, every ten minutes (Lai et al. 2018).
name: solar
source:
  name: lstnet
  dataset: solar
  base_url: https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/7f402f185cc2435b5e66aed13a3b560ed142e023
horizon: 144
seasons: [144]
split: [0.6, 0.2, 0.2]
