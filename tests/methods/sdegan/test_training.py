import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import tsgan_lab
from tsgan_lab.data.sources.sim_wind import simulate_wind
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.methods.sdegan.fractional_noise import fractional_increments
from tsgan_lab.methods.sdegan.networks import NeuralSDE
from tsgan_lab.methods.sdegan.training import with_gaps
from tsgan_lab.randomness import seeded, stream
from tsgan_lab.running.config import compose_config, plain

PLAIN = ["model.transforms=[]", "model.calibration=never", "data.split=[1,0,0]"]


def fit(values, horizon, steps, *overrides, model="sdegan"):
    overrides = [f"trainer.max_steps={steps}", "model.method.batch_size=128", *overrides]
    return tsgan_lab.fit(pd.DataFrame({"y": values}), model, horizon, 0, [*PLAIN, *overrides])


@pytest.mark.slow
def test_forecasts_learn_a_second_lag_that_the_starting_ar1_cannot_see():
    noise = np.random.default_rng(0).standard_normal(4000)
    model = fit(lfilter([0.6], [1, 0, -0.8], noise), 2, 400, "model.method.optimiser.lr=0.01")
    history = pd.DataFrame({"y": [0.0] * 22 + [1.5, -1.0]})
    paths = model.forecast(history, horizon=2, paths=2000, seed=0).samples[..., 0]
    np.testing.assert_allclose(paths.mean(0), [1.2, -0.8], atol=0.25)
    np.testing.assert_allclose(paths.std(0), 0.6, atol=0.15)


@pytest.mark.slow
def test_the_critic_alone_teaches_scenarios_the_mean_spread_and_persistence():
    values = 1 + lfilter([0.6], [1, -0.8], np.random.default_rng(0).standard_normal(4000))
    model = fit(values, 3, 300, model="sdegan_paper")
    paths = model.simulate(length=3, paths=2000, seed=0).samples[..., 0]
    np.testing.assert_allclose(paths.mean(0), 1, atol=0.3)
    np.testing.assert_allclose(paths.std(0), 1, atol=0.3)
    assert np.corrcoef(paths.T)[1, 2] == pytest.approx(0.8, abs=0.15)


def test_a_daily_file_with_gaps_zeros_and_a_signed_column_needs_no_setting(tmp_path):
    frame = simulate_wind(900).set_axis(["wind"], axis=1)
    frame["wind"] = frame["wind"].mask(frame["wind"] < 200, 0.0)
    frame["balance"] = frame["wind"] - 1000
    frame.iloc[-3:, 0] = np.nan
    overrides = ["trainer.max_steps=5", "model.generator.hurst=whittle"]
    model = tsgan_lab.fit(frame, "sdegan", 7, overrides=overrides)
    model.save(tmp_path / "model")
    paths = model.forecast(frame, horizon=40, paths=50, seed=0).samples
    loaded = tsgan_lab.load(tmp_path / "model").forecast(frame, horizon=40, paths=50, seed=0)
    np.testing.assert_array_equal(paths, loaded.samples)
    assert paths[..., 0].min() >= 0 > paths[..., 1].min()
    assert paths[..., 0].mean() == pytest.approx(frame["wind"].mean(), rel=0.4)


@torch.no_grad()
def test_the_fitted_start_keeps_the_columns_correlation():
    covariance = [[1, 0.6], [0.6, 1]]
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 30_000)
    with seeded(0):
        generator = NeuralSDE(Shape(2, 8, 4))
    generator.initialise(Series.of(torch.tensor(lfilter([1], [1, -0.8], shocks, axis=0)).float()))
    history = Series.of(torch.full((8, 2), 3.0)).history(torch.tensor([8]), 8)
    first = generator.sample(history, 4, 5000, stream(0))[:, 0, 0].numpy()
    np.testing.assert_allclose(np.cov(first.T), covariance, atol=0.15)
    np.testing.assert_allclose(first.mean(0), 2.4, atol=0.15)


def test_fakes_are_filled_in_gaps_exactly_as_real_paths_are():
    nan = torch.nan
    real = Series.of(torch.tensor([[7.0], [nan], [1.0], [nan], [2.0]])).batch(
        torch.tensor([1]), 1, 4
    )
    assert with_gaps(torch.tensor([[[3.0], [4], [5], [6]]]), real).flatten().tolist() == [
        7,
        4,
        4,
        6,
    ]


def test_the_exponent_is_estimated_from_the_training_rows():
    rows = 5 + fractional_increments(1, 4000, 1, 0.25, torch.zeros(()), stream(0))[0]
    generator = NeuralSDE(Shape(1, 4, 7), conditional=False, hurst="whittle")
    generator.initialise(Series.of(rows))
    assert generator.hurst == pytest.approx(0.25, abs=0.03)


def test_a_forecast_does_not_count_its_own_reversion_as_long_memory():
    rows = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal((4000, 1)), axis=0)
    generator = NeuralSDE(Shape(1, 4, 7), hurst="whittle")
    generator.initialise(Series.of(torch.tensor(rows).float()))
    assert generator.hurst == pytest.approx(0.5, abs=0.03)


def test_gaps_do_not_weaken_the_correlation_between_columns():
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 8000)
    rows[rng.random(rows.shape) < 0.4] = np.nan
    generator = NeuralSDE(Shape(2, 4, 7))
    generator.initialise(Series.of(torch.tensor(rows).float()))
    assert (generator.mixing.T @ generator.mixing)[0, 1] == pytest.approx(0.8, abs=0.04)


def test_the_exponent_drives_the_noise():
    series = Series.of(torch.randn(500, 1, generator=stream(0)))
    with seeded(0):
        generator = NeuralSDE(Shape(1, 4, 7), hurst=0.25)
    generator.initialise(series)
    generator.reversion.raw_persistence.data.zero_()
    generator.readout.weight.data.zero_()
    paths = generator.sample(series.history(torch.tensor([4]), 4), 2, 5000, stream(0)).detach()
    assert paths[:, 0, :, 0].T.corrcoef()[0, 1] == pytest.approx(2**-0.5 - 1, abs=0.05)


@pytest.mark.parametrize("hurst", [0, 1, -0.2, 1.5, float("nan"), "whitle"])
def test_an_exponent_outside_the_open_unit_interval_is_refused(hurst):
    with pytest.raises(TsganError, match="between 0 and 1"):
        NeuralSDE(Shape(1, 4, 7), hurst=hurst)


def test_the_fractional_experiments_have_the_papers_exponent_and_differ_only_by_the_leak():
    honest, leaking, brownian_leaking = (
        plain(compose_config([f"experiment=sdegan_sud_{name}"]))["model"]
        for name in ("fbm", "fbm_leak", "leak")
    )
    assert honest["generator"]["hurst"] == 0.3522  # table 1
    assert leaking == honest | {"transforms": brownian_leaking["transforms"]}
