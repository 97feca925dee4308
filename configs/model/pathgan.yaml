# @package _global_
defaults:
  # A non-saturating critic rewards the most typical ramps, and so narrows the fan too far.
  - override /loss: wasserstein_crps

model:
  name: pathgan
  generator: {name: pathgan, hidden: 64}
  critic: {name: pathgan, hidden: 64}
  method:
    name: pathgan
    batch_size: 128
    # The rate is lowered for a short series. The strong decay pulls towards model=linear.
    optimiser: {name: adam, lr: 3.0e-3, weight_decay: 1.0, schedule: linear, final_lr_share: 0.1, clip_norm: 1.0}
    critic_optimiser: {name: adam, lr: 2.0e-3, betas: [0.5, 0.99], schedule: linear, final_lr_share: 0.1}
trainer:
  max_steps: 2000
  average: 0.995
