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
model:  # the process forgets all but its last row
  generator: {hidden: 16, head: 48}
  method:
    batch_size: 64
    targets: 16
    warm_up: 1
    pretraining_steps: 200
    optimiser: {name: adam, betas: [0.5, 0.99]}
    critic_optimiser: {name: adam, lr: 4.0e-3, betas: [0.5, 0.99]}
trainer:
  max_steps: 8000
