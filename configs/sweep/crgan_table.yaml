# @package _global_
# Tables 2 and 3 of Yeo, Li and Gifford 2022. Each job has the Gaussian RNN as a baseline.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: crgan_mackey_glass,crgan_lorenz
      loss: crgan_paper,crgan_paper_m1,crgan_paper_d1,crgan_paper_m5,crgan_paper_d5,crgan_paper_m10,crgan_paper_d10
