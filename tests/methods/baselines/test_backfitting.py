import numpy as np
import torch

from tsgan_lab.methods.baselines.ridge.backfitting import FOLDS, backfit

ROWS, COLUMNS = 1456, 50


def harmonics(period):
    angles = 2 * torch.pi * torch.arange(ROWS)[:, None] * torch.arange(1, 4) / period
    return torch.cat([angles.sin(), angles.cos()], 1)


def weights(yearly_part):
    """Of the week's and the year's terms, for columns that are 2 sin(week) + this + noise."""
    week, year = harmonics(7), harmonics(364)
    noise = torch.randn(ROWS, COLUMNS, generator=torch.Generator().manual_seed(0))
    values = 2 * week[:, :1] + yearly_part + noise
    mask, folds = torch.ones_like(values, dtype=torch.bool), torch.arange(ROWS) * FOLDS // ROWS
    return [each[-1].numpy() for each in backfit([week, year], values, mask, [folds, folds])]


def test_a_group_that_does_not_help_gets_weights_of_zero():
    week, year = weights(0)
    np.testing.assert_allclose(week.mean(1), [2, 0, 0, 0, 0, 0], atol=0.05)
    # A gain of one standard error arises by chance at most one time in six.
    assert (year == 0).all(0).mean() >= 5 / 6


def test_a_group_that_helps_gets_its_true_weights():
    _, year = weights(harmonics(364)[:, 3:4])
    assert year.any(0).all()
    np.testing.assert_allclose(year.mean(1), [0, 0, 0, 1, 0, 0], atol=0.1)
