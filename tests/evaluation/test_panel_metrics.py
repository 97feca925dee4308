import numpy as np
import pandas as pd
import pytest

from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.evaluation.panel_metrics import PAE, CrossCorrelationError


def score(metric, samples, truth):
    for half in np.array_split(np.arange(len(truth)), min(2, len(truth))):
        metric.update(Outcome(samples[:, half], truth[half]))
    return metric.compute().item()


def test_pae_sums_over_steps_and_averages_over_columns():
    truth = np.zeros((1, 2, 2))
    low, high = np.array([[[-1, -2], [1, -4]]]), np.array([[[3, 2], [2, 0]]])
    samples = np.stack([high, (low + high) / 2, low])
    assert score(PAE(np.array([1, 2])), samples, truth) == pytest.approx(((2 + 1) + 4 / 2) / 2)


def test_pae_is_zero_for_a_collapsed_ensemble_however_wrong():
    assert score(PAE(), np.full((5, 2, 3, 2), 100.0), np.zeros((2, 3, 2))) == 0


def test_the_correlation_error_equals_pandas_with_gaps_and_a_constant_column():
    rng = np.random.default_rng(0)
    truth, samples = rng.normal(size=(6, 9, 4)).cumsum(2) + 50, rng.normal(size=(5, 6, 9, 4))
    truth[..., 3] = 0.1
    truth[rng.random(truth.shape) < 0.2] = np.nan
    real, drawn = (
        pd.DataFrame((values + 0 * truth).reshape(-1, 4)[:, :3]).corr().to_numpy()
        for values in (truth, samples)
    )
    expected = np.abs(real - drawn)[np.triu_indices(3, 1)].mean()
    assert score(CrossCorrelationError(4), samples, truth) == pytest.approx(expected)


def test_only_surprises_show_that_columns_were_drawn_independently():
    rng = np.random.default_rng(0)
    season = 20 * np.sin(np.arange(24))[:, None]
    joint = season + rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], (101, 100, 24))
    truth, apart = joint[-1], season + rng.normal(size=(100, 100, 24, 2))
    assert score(CrossCorrelationError(2), apart, truth) < 0.01
    assert score(CrossCorrelationError(2, True), apart, truth) == pytest.approx(0.8, abs=0.04)
    assert score(CrossCorrelationError(2, True), joint[:-1], truth) < 0.04
    point = np.broadcast_to(season + np.zeros(2), apart.shape)
    assert score(CrossCorrelationError(2, True), point, truth) == pytest.approx(0.8, abs=0.04)
