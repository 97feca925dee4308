wandb:
  _target_: pytorch_lightning.loggers.WandbLogger
  save_dir: null  # the run's folder
  project: tsgan_lab
  name: ${model.name}_${data.name}_seed${seed}
  offline: false
