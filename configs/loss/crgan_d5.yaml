defaults:
  - crgan
  - _self_

multi_step: critic
multi_step_order: 5
generator_steps: 2
