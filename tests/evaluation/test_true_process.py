import math

import numpy as np
import pytest
from scipy import integrate, stats

from tsgan_lab.data.dataset import DataSettings, make_dataset
from tsgan_lab.data.sources import SOURCES
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.true_process import true_process_of
from tsgan_lab.report.noise import binned_kl
from tsgan_lab.report.sections.true_process import NOISE_EDGES, recovered_noise


def dataset_of(source, name=None, length=30_000):
    settings = DataSettings(name or source, horizon=5, seasons=(), split=(0.1, 0.0, 0.9))
    return make_dataset(SOURCES.get(source)(length=length, seed=4), settings)


@pytest.mark.parametrize("system", ["bigaussian_ar1", "mackey_glass", "lorenz"])
def test_the_true_process_covers_its_own_data(system):
    dataset = dataset_of(system)
    backtest = Backtest(dataset, np.arange(3000, 29_000, 10), 5, 39, seed=4)
    assert backtest.brief(true_process_of(dataset, 4))["coverage_sad"] < 0.05


def test_a_users_file_has_no_true_process():
    assert true_process_of(dataset_of("lorenz", "file", 500), 4) is None


def test_the_noise_kl_is_nil_for_the_process_and_the_integral_for_a_normal():
    dataset = dataset_of("bigaussian_ar1")
    real, fake = recovered_noise(true_process_of(dataset, 4), dataset, 0)
    assert binned_kl(real, fake, NOISE_EDGES) < 0.002

    def integrand(x):
        density = (stats.norm.pdf(x, -0.4, 0.2) + stats.norm.pdf(x, 0.4, 0.2)) / 2
        return density * math.log(density / stats.norm.pdf(x, 0, 0.2**0.5))

    normal = np.random.default_rng(0).normal(0, 0.2**0.5, 200_000)
    expected = integrate.quad(integrand, -1.3, 1.3)[0]
    assert binned_kl(real, normal, NOISE_EDGES) == pytest.approx(expected, rel=0.08)
