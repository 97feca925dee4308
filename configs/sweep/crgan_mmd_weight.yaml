# @package _global_
# Table 1 and figure 4b of Yeo, Li and Gifford 2022. Add experiment=crgan_ar1.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.mmd_weight: 0,1,10,100,1000,10000,1000000
      loss.mmd_scale: 1.5,12  # in sds: the paper's 0.2 and 1.6 of the range
