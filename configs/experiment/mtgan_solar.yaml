# @package _global_
# Kawashima and Rokui, section 4.2. The skip is 144.
defaults:
  - override /data: solar
  - override /model: mtgan_paper

data:
  context: 294  # two skips and the kernel
  split: [null, 0, 144]  # the last day is the test, and nothing validates
model:
  rules: never
trainer:
  refit: never
