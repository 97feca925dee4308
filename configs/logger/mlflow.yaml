mlflow:
  _target_: pytorch_lightning.loggers.MLFlowLogger
  tracking_uri: null  # MLFLOW_TRACKING_URI, or else a store in the run's folder
  experiment_name: tsgan_lab
  run_name: ${model.name}_${data.name}_seed${seed}
