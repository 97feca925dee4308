# @package _global_
# The rival with the recurrent layers, batch and updates of crgan_paper_full.
defaults:
  - gaussian_rnn_paper
  - _self_

model:
  generator: {hidden: 128, layers: 2}
  method:
    batch_size: 100
    targets: 70
    optimiser: {lr: 1.0e-3}
trainer:
  max_steps: 40000
  average: 0.998
  validate_every: null
