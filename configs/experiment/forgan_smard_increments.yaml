# @package _global_
# The layers and the loss of forgan_smard, reading and drawing scaled changes: not the paper's.
defaults:
  - forgan_smard
  - _self_

model:
  generator: {hidden: 32, increments: true}
  critic: {hidden: 48, increments: true}
  method:
    batch_size: 32
    targets: 32
    warm_up: 8
    critic_steps: 1
    optimiser: {lr: 2.0e-3}
    critic_optimiser: {lr: 1.0e-2}
trainer:
  max_steps: 1800
