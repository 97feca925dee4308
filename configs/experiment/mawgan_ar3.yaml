# @package _global_
# Jones, Poudevigne-Durance and Qin 2022, section 3: 30 series at 7 levels of missing data.
# Every column is a fit of its own.
defaults:
  - override /data: ar3
  - override /model: mawgan_paper

data:
  source: {series: 30, copies: 7}
  missing: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]  # one level for each copy
model:
  generator: {lag: 3, separate_columns: true}
