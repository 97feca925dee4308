# @package _global_
# Table 2 of Kawashima and Rokui.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: mtgan_traffic,mtgan_electricity,mtgan_solar
      model: mtgan_paper,forgan_wide,lstnet_paper,gru
