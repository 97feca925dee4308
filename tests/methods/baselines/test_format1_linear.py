import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.methods.baselines.format1.linear import Linear
from tsgan_lab.methods.baselines.format2.calendar_regression import CalendarRegression


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def ar1(shocks, coefficient=0.8):
    return lfilter([1], [1, -coefficient], shocks, axis=0)


def tensor(array):
    return None if array is None else torch.tensor(array, dtype=torch.float32)


def fitted(values, horizon, known=None, past=None, seasons=(), spare=100):
    """A model fitted on all but the `spare` last rows, and the whole series."""
    series = Series.of(tensor(values), tensor(known), tensor(past))
    rows = len(values) - spare
    widths = {"known": series.features.shape[1], "past": series.past.shape[1]}
    model = Linear(Shape(values.shape[1], 8, horizon, seasons, rows, **widths))
    model.initialise(
        Series(*(t[:rows] for t in (series.values, series.mask, series.features, series.past)))
    )
    return model, series


def draw(model, series, origins, horizon, paths=500):
    history = series.history(torch.as_tensor(origins), model.context)
    return model.sample(history, horizon, paths, torch.Generator().manual_seed(0)).numpy()


@pytest.mark.parametrize("trained_horizon", [6, 2])
def test_paths_have_the_mean_and_spread_of_an_ar1_also_when_rolling_on(trained_horizon):
    values = ar1(noise(6000, 1))
    model, series = fitted(values, trained_horizon)
    origins, leads = np.arange(5900, 5990, 3), np.arange(1, 7)
    paths = draw(model, series, origins, 6)[..., 0]
    assert np.abs(paths.mean(0) - values[origins - 1] * 0.8**leads).mean() < 0.15
    spread = np.sqrt((1 - 0.64**leads) / 0.36)
    np.testing.assert_allclose(paths.std(0).mean(0), spread, rtol=0.06)


@pytest.mark.parametrize("columns", [2, 12])
def test_columns_keep_the_correlation_of_their_shocks(columns):
    shocks = np.sqrt(0.7) * noise(1500, 1) + np.sqrt(0.3) * noise(1500, columns, seed=1)
    paths = draw(*fitted(ar1(shocks), 3), [1450], 3, 2000)[:, 0, 0]
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(0.7, abs=0.06)


def test_filled_gaps_are_never_targets():
    values = noise(4000, 1)
    values[:3900][np.random.default_rng(1).random(3900) < 0.5] = np.nan
    paths = draw(*fitted(values, 2), np.arange(3950, 3990), 2)
    # Had it learnt from the repeated values, it would follow the last one and be too sure.
    assert np.abs(paths.mean(0)).mean() < 0.15
    assert paths.std(0).mean() == pytest.approx(1, abs=0.07)


def test_it_follows_a_curved_effect_of_a_known_covariate():
    temperature = noise(3000, 1).clip(-2, 2)
    values = temperature**2 + 0.1 * noise(3000, 1, seed=1)
    paths = draw(*fitted(values, 8, known=temperature), [2950], 20)
    np.testing.assert_allclose(paths.mean(0)[0], temperature[2950:2970] ** 2, atol=0.1)


def test_it_follows_a_past_covariate_that_leads():
    driver = noise(3000, 1)
    values = np.roll(driver, 5) + 0.1 * noise(3000, 1, seed=1)
    paths = draw(*fitted(values, 5, past=driver), [2950], 5)
    np.testing.assert_allclose(paths.mean(0)[0], driver[2945:2950], atol=0.1)


def test_seasonal_lags_carry_a_pattern_past_one_season():
    pattern = np.tile(noise(12, 1), (100, 1))
    model, series = fitted(pattern + 0.1 * noise(1200, 1, seed=1), 30, seasons=(12,))
    np.testing.assert_allclose(
        draw(model, series, [1105], 70).mean(0)[0], pattern[1105:1175], atol=0.15
    )


def test_a_series_that_rests_at_zero_is_never_drawn_below_it():
    paths = draw(*fitted(ar1(noise(1000, 1)).clip(0), 4), np.arange(900, 990), 4)
    assert paths.min() == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("rows", "horizon"), [(13, 1), (60, 24), (560, 500)])
def test_short_gappy_and_constant_columns_give_finite_paths(rows, horizon):
    values = noise(rows + 1, 3)
    values[:, 1], values[1:, 2] = 7.0, np.nan
    paths = draw(*fitted(values, horizon, seasons=(7, 24), spare=1), [rows], horizon + 3, 20)
    assert np.isfinite(paths).all()
    np.testing.assert_allclose(paths[..., 1], 7, atol=1e-3)


@pytest.mark.parametrize("columns", [2, 9])
def test_the_profile_recovers_an_interaction_from_gappy_columns(columns):
    features = tensor(noise(3000, 3).clip(-2, 2))
    truth = (features[:, 0] * features[:, 1] - features[:, 2])[:, None].repeat(1, columns)
    truth -= truth.mean(0)
    mask = tensor(noise(3000, columns, seed=1)) > -0.3
    profile = CalendarRegression(Shape(columns, 8, 1, known=3))
    profile.fit(features, truth.where(mask, 99.0), mask)
    assert (profile(features) - truth).abs().mean() < 0.02
