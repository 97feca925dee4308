defaults:
  - crgan
  - _self_

multi_step: critic
multi_step_order: 1
generator_steps: 2
