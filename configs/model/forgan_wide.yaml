# @package _global_
# ForGAN's networks and loss as MTGAN's rival. forgan_paper's settings are made for one smooth series,
# so this has those of mtgan_paper: its sizes, batch, rates, weight decay, clipping and updates.
defaults:
  - forgan_paper
  - _self_

model:
  name: forgan_wide
  generator: {hidden: 32, noise: 32, bounded: true}
  method:
    batch_size: 12
    targets: 32
    warm_up: null
    optimiser: {lr: 4.0e-3, weight_decay: 0.5}
    critic_optimiser: {lr: 4.0e-3, weight_decay: 3.0}
trainer:
  max_steps: 900
  select: horizon
  validate_every: 150
