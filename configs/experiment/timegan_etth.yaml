# @package _global_
# The benchmark of Yoon et al. 2019: all rows train, and windows are judged against all of them.
defaults:
  - override /data: etth
  - override /model: windowgan

data:
  split: [1, 0, 0]
report:
  sections: {timegan_scores: {}}
