early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: validation/score  # the one that trainer.select names
  patience: 3  # validations
  min_delta: 0.0
