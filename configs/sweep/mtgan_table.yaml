# @package _global_
# Table 2 of Kawashima and Rokui. They give no settings for the rivals, which keep their defaults.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: mtgan_traffic,mtgan_electricity,mtgan_solar
      model: mtgan_paper,forgan,lstnet,gru
