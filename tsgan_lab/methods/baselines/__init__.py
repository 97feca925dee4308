"""The baselines, and the parts that `linear` shares with PathGAN.

`seasonal_naive`, `climatology` and `ar1` are one file each. `linear` is marginals joined by a
copula: read `forecaster.py`, then the two contracts in `marginals.py` and `copula/`, then `ridge/`.
`chronos/` has other marginals for the same forecaster. Around those:

- `outliers.py` finds the values to set aside, and `late_columns.py` handles a ragged end.
- `experts.py` holds simple forecasts, and `safety_net.py` blends them with the model's.
- `tails.py` bounds a forecast, and `long_run.py` holds later passes to `climate.py`.
- `reconciliation.py` moves many series towards a forecast of their total.

Only stored models and runs of those formats need `format1/` and `format2/`.

The words used here:

- origin: the first row that a forecast predicts. Lead h is the row h steps after it, from 0.
- instance: one column of one series, forecast from one origin.
- group: the columns that are forecast together. Up to 8 columns form one group, in which each has
  its own weights and reads the others. Of more columns, each is alone and all share their weights.
- span: the number of leads that one pass predicts, usually the trained horizon.
"""
