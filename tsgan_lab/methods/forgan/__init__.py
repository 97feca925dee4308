"""ForGAN (Korn and Ramadani 2025, after Koochali et al. 2019): a conditional GAN for the next row.

A recurrent layer reads a window of history, and its last state is joined with noise to draw the
next row. A path feeds each draw back in.

- `networks.py`: the generator and the critic (section 2.5).
- `training.py`: the losses of `model=forgan` and `model=forgan_paper`, written out.
- `report.py`: the paper's quality checks (section 4).
"""
