# @package _global_
# Figure 4a of Yeo, Li and Gifford 2022. Add experiment=crgan_ar1.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.mmd_weight: 100
      loss.mmd_scale: 0.05,0.1,0.2,0.4,0.8,1.6
