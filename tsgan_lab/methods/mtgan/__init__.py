"""MTGAN (Kawashima and Rokui): ForGAN for many columns, with LSTNet as generator and critic.

In the paper's order:

- `skip_gru.py`: the GRU and skip-GRU (equations 7 to 14).
- `lstnet_layers.py`: the convolution (equation 5) that feeds both.
- `lstnet.py`: LSTNet (equations 15 to 17), the base of the generator and also a rival.
- `lag_filter.py`: its linear autoregressive layer, the "highway" (equation 16).
- `networks.py`: the generator and critic of `model=mtgan_paper` (section 3.1).
- `training.py`: the losses (equation 18), and the rivals' squared error.
- `gru.py`: the other rival, a plain GRU.

`scaled.py` has the generator of `model=mtgan`, which departs from the paper to forecast better.
`regression.py` fits its effect of the calendar and covariates.
"""
