# @package _global_
# Korn and Ramadani 2025.
defaults:
  - override /data: smard
  - override /model: forgan_paper

data:
  context: 96
model:
  method:  # a step is 3 % of this series' sd, which only a still faster critic resolves
    critic_steps: 2
    optimiser: {lr: 1.0e-3}
    critic_optimiser: {lr: 5.0e-2}
