# @package _global_
# CR-GAN's rival: the same recurrent net, with independent Gaussian noise in each column.
model:
  name: gaussian_rnn
  generator: {name: gaussian_rnn, cell: lstm, hidden: null, layers: 1, increments: true, conditions: true}
  method:
    name: gaussian_rnn
    batch_size: 16
    targets: 128
    optimiser: {name: adam, lr: 2.0e-2, betas: [0.9, 0.99], schedule: cosine, final_lr_share: 0.02, clip_norm: 1.0}
trainer:
  max_steps: 3000  # as many as CR-GAN's two phases together
  select: one_step
  validate_every: 1000
report:
  sections:
    one_step_noise: {}
    differences: {}
