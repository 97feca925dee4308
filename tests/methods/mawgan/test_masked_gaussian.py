import numpy as np
import pytest
import torch
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from tsgan_lab.methods.mawgan import masked_gaussian
from tsgan_lab.methods.mawgan.masked_gaussian import condition, fit_gaussian, stable_regression
from tsgan_lab.randomness import stream


def ar1_covariance(coefficient, cells):
    return torch.tensor(toeplitz(coefficient ** np.arange(cells)))[None]


@pytest.mark.parametrize("most_windows", [8192, 500])
def test_a_smooth_series_with_gaps_gives_its_small_innovation(most_windows, monkeypatch):
    monkeypatch.setattr(masked_gaussian, "_MAX_WINDOWS", most_windows)
    rng = np.random.default_rng(0)
    series = torch.tensor(lfilter([0.1], [1, -1.7, 0.8], rng.normal(size=4000)) + 2)
    observed = torch.tensor(rng.random(4000) > 0.4)
    windows = (t.unfold(0, 5, 1)[None] for t in (series.where(observed, torch.nan), observed))
    mean, covariance = fit_gaussian(*windows, width=1)
    assert mean.numpy() == pytest.approx(2, abs=0.05)
    innovation = float(torch.linalg.cholesky(covariance)[0, -1, -1])
    assert innovation == pytest.approx(0.1, rel=0.1)
    # Neighbours this alike leave single slopes ill-determined, so a free run is judged instead.
    slopes = stable_regression(covariance, 1, 1.0)[0, :, 0].numpy()
    run = lfilter([innovation], [1, *-slopes[::-1]], rng.normal(size=200_000))
    assert run.std() == pytest.approx(series.numpy().std(), rel=0.05)
    assert acf(run, nlags=5) == pytest.approx(acf(series.numpy(), nlags=5), abs=0.02)


def test_one_column_leading_another_is_not_mistaken_for_the_reverse():
    rng = np.random.default_rng(0)
    leader = rng.normal(size=4001)
    table = torch.tensor(np.c_[leader[1:], 0.8 * leader[:-1] + 0.6 * rng.normal(size=4000)])
    observed = torch.tensor(rng.random((4000, 2)) > 0.3)
    _, covariance = fit_gaussian(*(t.flatten().unfold(0, 4, 2)[None] for t in (table, observed)), 2)
    slopes = stable_regression(covariance, 2, 1.0)[0].numpy()
    assert slopes == pytest.approx(np.array([[0, 0.8], [0, 0]]), abs=0.06)


def test_an_explosive_regression_is_pulled_in_to_the_radius():
    covariance = torch.tensor([[[1.0, 1.2], [1.2, 2.0]]], dtype=torch.float64)
    assert stable_regression(covariance, 1, 0.99).item() == pytest.approx(0.99)
    assert stable_regression(ar1_covariance(0.5, 2), 1, 0.99).item() == pytest.approx(0.5)


def test_a_gap_between_two_values_is_drawn_from_the_ar1_bridge():
    covariance = ar1_covariance(0.8, 3)
    noise = torch.randn(1, 20_000, 1, 3, generator=stream(0), dtype=torch.float64)
    values = torch.tensor([[[1.0, torch.nan, 2.0]]], dtype=torch.float64)
    draws = noise @ torch.linalg.cholesky(covariance[0]).T
    drawn = condition(draws, values, ~values.isnan(), covariance)[0, :, 0]
    assert (drawn[:, [0, 2]] == torch.tensor([1.0, 2.0])).all()
    assert drawn[:, 1].mean() == pytest.approx(0.8 * 3 / 1.64, abs=0.01)
    assert drawn[:, 1].var() == pytest.approx(0.36 / 1.64, rel=0.03)
