"""CR-GAN (Yeo, Li and Gifford 2022): a recurrent conditional GAN with consistency regularisers.

It learns noise that no Gaussian describes. Its losses are those of a one-step GAN, plus terms that
match the marginal distributions of draws and data.

- `networks.py`: the generator and the critic (section 2.3.1).
- `error_quantiles.py`: the shape of the noise that `model=crgan` gives its generator.
- `training.py`: the losses, written out, and pre-training. ForGAN and MTGAN can use the
  regularisers too, so those are in `tsgan_lab/training/consistency.py`.
- `gaussian_rnn.py`, `training_gaussian_rnn.py`: the paper's rival, which the generator extends.
- `recurrence.py`: the recurrent layers of all three networks.
- `report_noise.py`, `report_differences.py`: checks of one-step noise and of n-step differences.
"""
