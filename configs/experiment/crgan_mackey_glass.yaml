# @package _global_
# Yeo, Li and Gifford 2022, section 3.2, variant D5.
defaults:
  - override /data: mackey_glass
  - override /model: crgan_paper
  - override /loss: crgan_paper_d5

data:
  source: {length: 560000}
  context: 100
  split: [400000, 0, null]  # the paper has no validation
