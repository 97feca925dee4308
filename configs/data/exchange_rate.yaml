# Daily exchange rates of eight currencies (Lai et al. 2018).
name: exchange_rate
source:
  name: lstnet
  dataset: exchange_rate
  base_url: https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/7f402f185cc2435b5e66aed13a3b560ed142e023
horizon: 24
seasons: []
split: [0.6, 0.2, 0.2]
