# @package _global_
# Figure 4a of Yeo, Li and Gifford 2022. Add experiment=crgan_ar1.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.mmd_weight: 100
      loss.mmd_scale: 0.375,0.75,1.5,3,6,12  # in sds: 0.05 to 1.6 of the range
