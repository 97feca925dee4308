# @package _global_
# Yeo, Li and Gifford 2022 at their size, beside a Gaussian RNN of that size. It takes hours on a CPU.
defaults:
  - crgan_paper
  - _self_

baselines: [seasonal_naive, linear, gaussian_rnn_paper_full]
model:
  generator: {hidden: 128, layers: 2, head: 128}
  method:
    batch_size: 100
    targets: 70
    warm_up: 30
    free_start: 40
    # A step of SOAP moves a wider layer's output further, so the rates are lower.
    optimiser: {lr: 6.0e-4}
    critic_optimiser: {lr: 2.0e-3}
    pretraining_steps: 2000
    pretraining_optimiser: {lr: 3.0e-3}
trainer:
  max_steps: 40000
  average: 0.998
