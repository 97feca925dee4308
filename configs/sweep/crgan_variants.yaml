# @package _global_
# The variants of crgan_table, at the laptop settings.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: crgan
      data: mackey_glass,lorenz
      loss: crgan,crgan_m1,crgan_d1,crgan_m5,crgan_d5,crgan_m10,crgan_d10
      model.calibration: never
