defaults:
  - crgan_paper
  - _self_

multi_step: mmd
multi_step_order: 10
generator_steps: 2
