"""MaWGAN (Jones, Poudevigne-Durance and Qin 2022): a Wasserstein GAN for series with gaps.

Each fake window takes the gaps of a real one before the critic sees it, so nothing is imputed.

- `networks.py`: the generator G, the forecaster F and the critic C (section 2.2).
- `training.py`: the masked losses and the two stages (sections 2.1 to 2.3).
- `likeness.py`, `report.py`: the scores and the AR(3) study (section 3).

Not in the paper:

- `masked_gaussian.py`: the Gaussian fit from which `model=mawgan` starts.
- `moments.py`: keeps the networks at that Gaussian's mean and autocovariance.
- `stacked.py`: layers that train many small networks at once.
"""
