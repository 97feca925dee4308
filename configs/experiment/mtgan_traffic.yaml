# @package _global_
# Kawashima and Rokui, section 4.2. The skip is 24.
defaults:
  - override /data: traffic
  - override /model: mtgan_paper

data:
  context: 168
  split: [null, 0, 48]  # the last two days are the test, and nothing validates
model:
  rules: never
trainer:
  refit: never
