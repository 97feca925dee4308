# @package _global_
# Yeo, Li and Gifford 2022, section 3.1.
defaults:
  - override /data: bigaussian_ar1
  - override /model: crgan_paper
  - override /loss: crgan_paper

data:
  source: {length: 560000}
  context: 100
  split: [400000, 0, null]  # the paper has no validation
