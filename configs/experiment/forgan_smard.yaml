# @package _global_
# Korn and Ramadani 2025.
defaults:
  - override /data: smard
  - override /model: forgan_paper

data:
  context: 96
