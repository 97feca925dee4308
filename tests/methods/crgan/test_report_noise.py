import numpy as np
import pytest
from scipy.stats import entropy, norm

from tsgan_lab.evaluation.true_process import TrueProcess
from tsgan_lab.methods.crgan.report_noise import edges_for, standardised_errors
from tsgan_lab.report.noise import binned_kl

ROWS = 10_000
# Weights, centres and sds. Both have a rare, distant peak, and the same mean and sd.
SMOOTH = np.array([[0.05, 0.95], [-3.8, 0.2], [0.5, 0.5]])
SPIKY = np.array([[0.05, 0.475, 0.475], [-3.8, 0.2, 0.2], [0.5, 0.06, (0.5 - 0.06**2) ** 0.5]])


def values_of(mix, origins, rng):
    """The noise, on a level and a spread that change from row to row."""
    weights, centres, sds = mix
    peaks = rng.choice(len(weights), len(origins), p=weights)
    return 5 * np.sin(origins) + (2 + np.cos(origins)) * rng.normal(centres[peaks], sds[peaks])


def reported_kl(mix):
    origins = np.arange(ROWS)
    real = values_of(SMOOTH, origins, np.random.default_rng(0))
    forecaster = TrueProcess("mix", lambda at, _, rng: values_of(mix, at, rng))
    errors = standardised_errors(forecaster, origins, real, column=0, seed=1)
    edges = edges_for(errors[0])
    return binned_kl(*errors, edges), edges


def shares(mix, edges):
    weights, centres, sds = mix
    sd = np.sqrt(weights @ (centres**2 + sds**2))
    return np.diff(norm.cdf(sd * edges[:, None], centres, sds) @ weights)


@pytest.mark.slow
def test_the_check_sees_a_spike_within_a_peak_at_its_true_size():
    kl, edges = reported_kl(SPIKY)
    assert kl == pytest.approx(entropy(shares(SMOOTH, edges), shares(SPIKY, edges)), rel=0.1)


@pytest.mark.slow
def test_the_true_noise_scores_no_more_than_chance_and_its_distant_peak_is_binned():
    kl, edges = reported_kl(SMOOTH)
    assert kl < 1.3 * len(edges) / (2 * ROWS)
    assert shares(SMOOTH, edges).sum() > 0.998
