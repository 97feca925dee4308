from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from tsgan_lab.data.dataset import DataSettings, make_dataset
from tsgan_lab.data.preprocessor_fitting import fit_preprocessor
from tsgan_lab.data.sources.sim_wind import simulate_wind
from tsgan_lab.data.transforms.base import Rows
from tsgan_lab.data.transforms.chain import Chain
from tsgan_lab.errors import TsganError

CHAINS = [
    [{"name": name} for name in ("log", "outliers", "linear_trend", "harmonics", "standard")],
    [
        {"name": "power"},
        {"name": "normal_scores"},
        {"name": "harmonics"},
        {"name": "rolling_trend", "window": 20, "prior_rows": 5},
        {"name": "standard"},
    ],
    [{"name": "rolling_trend", "window": 3}],
]


def rows_of(values, freq="D"):
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    index = pd.date_range("2015-01-01", periods=len(values), freq=freq)
    return Rows(values, np.arange(len(values)), index, tuple("abc"[: values.shape[1]]))


def fitted(name, rows, seasons=(), **settings):
    chain = Chain([{"name": name, **settings}])
    return chain.steps[0], chain.fit(rows, seasons)


def normal(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


@pytest.mark.parametrize("specs", CHAINS)
def test_inverse_undoes_forward_from_any_origin_after_gaps(specs):
    values = np.hstack([simulate_wind(1200, seed).to_numpy() for seed in (0, 1)])
    origins = np.array([1, 1100])
    ahead = origins[:, None] + np.arange(50)
    values[ahead] = np.nan_to_num(values[ahead], nan=500.0)
    values[1095:1100, 0] = np.nan
    chain = Chain(specs)
    chain.fit(rows_of(values[:900]), (7,))
    encoded, inputs = chain.forward(rows_of(values))
    np.testing.assert_array_equal(np.isnan(encoded), np.isnan(values))
    np.testing.assert_allclose(
        chain.inverse(encoded[ahead][None], origins, 0, inputs)[0], values[ahead]
    )


@pytest.mark.parametrize("specs", CHAINS)
def test_changing_later_rows_changes_no_fitted_value_and_no_earlier_residual(specs):
    frame = simulate_wind(1500)
    changed = frame.copy()
    changed.iloc[1000:] = 7 * changed.iloc[1000:].to_numpy()[::-1]
    settings = DataSettings(horizon=7, split=(1000, 200, 300))
    first, second = (
        fit_preprocessor(make_dataset(f, settings), specs)[0] for f in (frame, changed)
    )
    assert any(step.fitted for step in first.chain.steps)
    np.testing.assert_equal(*([step.fitted for step in e.chain.steps] for e in (first, second)))
    residuals = [first.chain.forward(first.rows(f))[0][:1000] for f in (frame, changed)]
    np.testing.assert_array_equal(*residuals)


@pytest.mark.parametrize("bad", [0.0, -3.0])
def test_log_names_the_row_and_the_remedy(bad):
    with pytest.raises(TsganError, match=rf"'b' is {bad:g} at row 2015-01-03.*'power'"):
        fitted("log", rows_of([[1, 1], [np.nan, 2], [3, bad]]))


def test_power_finds_the_root_that_removes_skew_and_leaves_signed_columns_alone():
    z = normal(20_000)
    rows = rows_of(np.column_stack([(4 + z) ** 2, 10 + z, np.exp(z) - 1]), "h")
    power, out = fitted("power", rows)
    np.testing.assert_allclose(power.fitted["exponent"], [0.5, 1, 1], atol=0.11)
    assert abs(stats.skew(out[:, 0])) < 0.15
    lowest = power.inverse(np.full((1, 1, 1, 3), -2.0), None, None)
    np.testing.assert_array_equal(lowest.ravel(), [0, 0, -2])


def test_power_takes_zeros_and_later_negative_values():
    rows = rows_of(np.maximum(normal(500), 0) ** 4)
    power, _ = fitted("power", rows)
    assert power.forward(replace(rows, values=np.array([[0.0], [-4.0]]))).tolist() == [[0], [-2]]


def test_normal_scores_make_a_bounded_column_normal_and_invert_beyond_its_range():
    rows = rows_of(np.random.default_rng(0).random(5000))
    scores, out = fitted("normal_scores", rows)
    assert stats.kstest(out[:, 0], "norm").statistic < 0.02
    records = np.array([[-1.0], [0.5], [2.0]])
    encoded = scores.forward(replace(rows, values=records))
    assert np.abs(encoded).max() < 20
    np.testing.assert_allclose(scores.inverse(encoded, None, None), records)


def test_normal_scores_leave_drifting_wandering_and_tied_columns_alone():
    z = normal(2000)
    wandering = lfilter([1], [1, -0.97], z)
    rows = rows_of(np.column_stack([z + np.linspace(0, 2, 2000), wandering, z.clip(0)]))
    np.testing.assert_array_equal(fitted("normal_scores", rows)[1], rows.values)


def test_linear_trend_is_least_squares_on_each_columns_observed_rows():
    values = np.arange(300)[:, None] * [0.1, -2] + normal((300, 2))
    values[:120, 1] = np.nan
    trend, _ = fitted("linear_trend", rows_of(values))
    lines = [np.polyfit(np.arange(s, 300), values[s:, c], 1) for c, s in enumerate((0, 120))]
    np.testing.assert_allclose(
        [trend.fitted["slope"], trend.fitted["intercept"]], np.array(lines).T
    )


def test_rolling_trend_is_the_mean_of_the_rows_before():
    series = pd.Series(normal(200)).mask(lambda s: s > 1)
    _, out = fitted("rolling_trend", rows_of(series), window=10)
    level = series.rolling(10, min_periods=1).mean().shift().fillna(series.mean())
    np.testing.assert_allclose(out[:, 0], series - level)


def test_prior_rows_keep_a_biased_simulation_from_drifting_away():
    trend, _ = fitted("rolling_trend", rows_of([-1, 1]), window=20, prior_rows=5)
    path = trend.inverse(np.full((1, 1, 3000, 1), 0.1), None, np.zeros((1, 20, 1)))
    assert path[0, 0, -1, 0] == pytest.approx(0.1 * (20 + 5) / 5)


def test_harmonics_find_the_year_the_week_and_an_unnamed_period_and_carry_them_on():
    t = np.arange(2600)
    season = sum(np.sin(2 * np.pi * t / period + 1) for period in (365.25, 3.5, 29.53))
    values = season + 0.002 * t + lfilter([0.4], [1, -0.5], normal(2600))
    values[::17] = np.nan
    harmonics, _ = fitted("harmonics", rows_of(values[:2200]), (7, 365))
    periods = np.sort(1 / harmonics.fitted["frequencies"])
    np.testing.assert_allclose(periods, [3.5, 29.53, 365.25 / 2, 365.25], rtol=1e-3)
    assert np.abs(harmonics.forward(rows_of(season))[2200:]).max() < 0.25


@pytest.mark.parametrize("persistence", [0.0, 0.9, 1.0])
def test_harmonics_seldom_find_a_season_in_noise(persistence):
    series = [lfilter([1], [1, -persistence], normal(1200, seed)) for seed in range(20)]
    found = [fitted("harmonics", rows_of(s), (7, 365))[0].fitted["frequencies"] for s in series]
    assert sum(len(frequencies) > 0 for frequencies in found) <= 2


@pytest.mark.parametrize("values", [np.full(40, 3.0), np.arange(13.0), [1.0] + [np.nan] * 20])
@pytest.mark.parametrize("specs", CHAINS[1:])
def test_flat_short_and_nearly_empty_series_stay_finite(values, specs):
    out = Chain(specs).fit(rows_of(values), (7,))
    np.testing.assert_array_equal(np.isfinite(out[:, 0]), np.isfinite(values))


def test_outliers_are_corrected_for_training_only():
    values = np.sin(np.arange(400) / 20) + 0.1 * normal(400).clip(-2, 2)
    clean = values.copy()
    values[[50, 300]] += [5, -4]
    outliers, out = fitted("outliers", rows_of(values))
    assert np.flatnonzero(out[:, 0] != values).tolist() == [50, 300]
    np.testing.assert_allclose(out[:, 0], clean, atol=0.35)
    np.testing.assert_array_equal(outliers.forward(rows_of(values))[:, 0], values)
