# @package _global_
# Figure 4c of Yeo, Li and Gifford 2022. Add experiment=crgan_ar1.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.mmd_weight: auto
      loss.mmd_ratio: 0.0001,0.002,0.01,0.1,0.4,2
