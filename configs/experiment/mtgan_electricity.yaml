# @package _global_
# Kawashima and Rokui, section 4.2. The file is hourly, so the skip is 24 and not their 96.
defaults:
  - override /data: electricity
  - override /model: mtgan_paper

data:
  context: 168
  split: [null, 0, 24]  # the last day is the test, and nothing validates
model:
  rules: never
trainer:
  refit: never
