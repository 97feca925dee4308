defaults:
  - crgan
  - _self_

multi_step: mmd
multi_step_order: 5
generator_steps: 2
