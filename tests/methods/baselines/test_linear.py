import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import tsgan_lab
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.methods.baselines.linear import RobustLinear


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def ar1(shocks, coefficient=0.8):
    return lfilter([1], [1, -coefficient], shocks, axis=0)


def series_of(values, known=None, past=None):
    return Series.of(*(t if t is None else torch.tensor(t).float() for t in (values, known, past)))


def fitted(values, horizon, known=None, past=None, seasons=(), spare=100):
    """A model fitted on all but the `spare` last rows, and the whole series."""
    series, rows = series_of(values, known, past), len(values) - spare
    widths = {"known": series.features.shape[1], "past": series.past.shape[1]}
    model = RobustLinear(Shape(values.shape[1], 8, horizon, seasons, rows, **widths))
    tables = series.values, series.mask, series.features, series.past
    model.initialise(Series(*(table[:rows] for table in tables)))
    return model, series


def draw(model, series, origins, horizon, paths=500):
    history = series.history(torch.as_tensor(origins), model.context)
    return model.sample(history, horizon, paths, torch.Generator().manual_seed(0)).numpy()


@pytest.mark.parametrize("trained_horizon", [6, 2])
def test_paths_have_the_moments_of_an_ar1_also_when_rolling_on(trained_horizon):
    values = ar1(noise(6000, 1))
    model, series = fitted(values, trained_horizon, spare=1000)
    origins, leads = np.arange(5000, 5990, 30), np.arange(1, 7)
    paths = draw(model, series, origins, 6)[..., 0]
    assert np.abs(paths.mean(0) - values[origins - 1] * 0.8**leads).mean() < 0.25
    spread = np.sqrt((1 - 0.64**leads) / 0.36)
    np.testing.assert_allclose(paths.std(0).mean(0), spread, rtol=0.1)
    following = np.corrcoef((paths - paths.mean(0))[..., 4:].reshape(-1, 2).T)[0, 1]
    assert following == pytest.approx(0.8 * spread[4] / spread[5], abs=0.05)


@pytest.mark.parametrize("factor", [1e-3, 10, 1e6])
@pytest.mark.parametrize("level", [0, 50])
def test_a_history_of_another_size_gives_a_forecast_of_that_size(factor, level):
    values = level + np.tile(3 * noise(7, 1), (100, 1)) + ar1(noise(700, 1, seed=1))
    model, series = fitted(values, 7, seasons=(7,))
    scaled = draw(model, series_of(values * factor), [650], 10)
    paths, history = draw(model, series, [650], 10), values[650 - model.context : 650]
    inside = (history.min() < paths) & (paths < history.max())  # the training rows bound the rest
    assert inside.mean() > 0.95
    np.testing.assert_allclose(scaled[inside] / factor, paths[inside], atol=0.02)


def test_a_shift_of_level_that_training_never_saw_is_followed():
    values = 100 + 2 * noise(900, 1)
    values[860:] += 60
    paths = draw(*fitted(values, 7), [900], 7)
    assert paths.mean() == pytest.approx(160, abs=3)


@pytest.mark.parametrize("columns", [2, 12, 40])
def test_columns_keep_the_correlation_of_their_shocks(columns):
    shocks = np.sqrt(0.7) * noise(700, 1) + np.sqrt(0.3) * noise(700, columns, seed=1)
    paths = draw(*fitted(ar1(shocks), 3), [650], 3, 2000)[:, 0, 0]
    assert np.corrcoef(paths.T)[0, 1:].mean() == pytest.approx(0.7, abs=0.08)


def test_unrelated_columns_are_drawn_apart_however_many():
    paths = draw(*fitted(noise(60, 400), 3, spare=1), [59], 3, 1000)[:, 0, 0]
    assert paths.sum(1).var() == pytest.approx(paths.var(0).sum(), rel=0.3)


def test_filled_gaps_are_never_targets():
    values = noise(4000, 1)
    values[np.random.default_rng(1).random(4000) < 0.5] = np.nan
    paths = draw(*fitted(values, 2), np.arange(3000, 3990, 20), 2)
    # Had it learnt from the repeated values, it would follow the last one and be too sure.
    assert np.abs(paths.mean(0)).mean() < 0.2
    assert paths.std(0).mean() == pytest.approx(1, abs=0.1)


def test_it_follows_a_curved_effect_of_a_known_covariate():
    temperature = noise(3000, 1).clip(-2, 2)
    values = temperature**2 + 0.1 * noise(3000, 1, seed=1)
    paths = draw(*fitted(values, 8, known=temperature), [2950], 20)
    np.testing.assert_allclose(paths.mean(0)[0], temperature[2950:2970] ** 2, atol=0.1)


def test_it_follows_a_past_covariate_that_leads():
    driver = noise(3000, 1)
    values = np.roll(driver, 5) + 0.1 * noise(3000, 1, seed=1)
    paths = draw(*fitted(values, 5, past=driver), [2950], 5)
    np.testing.assert_allclose(paths.mean(0)[0], driver[2945:2950], atol=0.15)


def test_seasonal_lags_carry_a_pattern_past_one_season():
    pattern = np.tile(noise(12, 1), (100, 1))
    model, series = fitted(pattern + 0.1 * noise(1200, 1, seed=1), 30, seasons=(12,))
    paths = draw(model, series, [1105], 70)
    np.testing.assert_allclose(paths.mean(0)[0], pattern[1105:1175], atol=0.2)


def test_bands_on_short_series_hold_what_they_claim():
    held = []
    for seed in range(30):
        values = 20 + noise(34, 1, seed=seed).cumsum(0)
        low, high = np.quantile(draw(*fitted(values, 4, spare=4), [30], 4), [0.1, 0.9], axis=0)
        held.append((low[0] < values[30:]) & (values[30:] < high[0]))
    assert 0.7 < np.mean(held) < 0.93


@pytest.mark.parametrize(("rows", "horizon"), [(13, 1), (60, 24), (560, 500)])
def test_short_gappy_and_constant_columns_give_finite_paths(rows, horizon):
    values = noise(rows + 1, 4)
    values[:, 1], values[1:, 2], values[:, 3] = 7.0, np.nan, np.nan
    paths = draw(*fitted(values, horizon, seasons=(7, 24), spare=1), [rows], horizon + 3, 20)
    assert np.isfinite(paths).all()
    assert np.median(paths[..., 1]) == pytest.approx(7, abs=0.5)


def test_days_that_stand_out_every_year_are_found_without_a_list_of_holidays():
    def usual(days):
        first_monday = (days.month == 9) & (days.day <= 7) & (days.day_of_week == 0)
        return 100 - 30 * first_monday + 20 * ((days.month == 8) & (days.day == 28))

    days = pd.date_range("2010-01-01", "2018-08-25")
    table = pd.DataFrame({"visits": usual(days) + noise(len(days))}, days)
    forecast = tsgan_lab.fit(table, "linear", 14).forecast()
    np.testing.assert_allclose(forecast.mean()["visits"], usual(forecast.index), atol=2)
