# @package _global_
# The AR(3) of Jones, Poudevigne-Durance and Qin 2022: their 100 rows to train on, and 60 more.
data:
  name: ar3
  simulated: true
  source: {name: ar3, length: 160, series: 1, copies: 1, seed: 0}
  horizon: 6
  context: 3
  seasons: []
  split: [0.625, 0.125, 0.25]
report:
  sections:
    ar3_study: ${if_method:mawgan}
