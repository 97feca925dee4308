# Lightning's own files, in checkpoints/lightning. resume= does not need them.
model_checkpoint:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: validation/score
  save_top_k: 1
