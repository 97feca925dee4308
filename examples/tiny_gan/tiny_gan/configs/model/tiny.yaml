# @package _global_
defaults:
  - override /loss: non_saturating_crps

model:
  name: tiny
  generator: {name: tiny, hidden: 64, noise: 16}
  critic: {name: tiny, hidden: 32}
  method: {name: tiny, batch_size: 64, optimiser: {lr: 3.0e-3, schedule: cosine}}
