"""Simulated series of the kinds that users bring, each with a known right answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsgan_lab

CASES = Path(__file__).parent / "cases" / "series"


@pytest.fixture(params=["linear", "pathgan"])
def paths(request):
    def of(case, history=None, horizon=7):
        short = ["trainer.max_steps=20"] * (request.param == "pathgan")
        model = tsgan_lab.fit(CASES / f"{case}.csv", request.param, horizon, overrides=short)
        return model.forecast(history and CASES / f"{history}.csv", paths=400).samples[..., -1]

    return of


def test_a_shift_of_level_is_followed(paths):
    week = paths("level_shift")
    assert week.mean() == pytest.approx(160, abs=4)
    assert (
        np.ptp(np.quantile(week, [0.25, 0.75], axis=0), axis=0).mean() < 8
    )  # the noise has an sd of 3


def test_a_shop_ten_times_the_size_gets_bands_ten_times_as_wide_and_a_warning(paths, caplog):
    week = paths("small_shop", "large_shop")
    assert week.mean() == pytest.approx(500, rel=0.03)
    assert week.std(0).mean() == pytest.approx(20, rel=0.25)
    assert "'sales' lies far outside" in caplog.text


@pytest.mark.parametrize("case", ["late_start_zeros", "late_start_empty"])
@pytest.mark.slow
def test_a_column_that_starts_late_is_forecast_from_its_own_rows(paths, case):
    week = paths(case)
    assert week.mean() == pytest.approx(50, abs=2)
    assert week.std(0).mean() == pytest.approx(6, rel=0.3)


def test_an_intermittent_item_keeps_its_zeros_its_whole_numbers_and_its_mean(paths):
    week = paths("intermittent")
    assert (week == week.round()).all() and week.min() == 0
    assert (week == 0).mean() == pytest.approx(0.85, abs=0.06)
    assert week.mean() == pytest.approx(0.33, abs=0.1)


def test_a_discontinued_item_stays_at_zero(paths):
    week = paths("discontinued")
    assert (week == 0).mean() > 0.97 and week.min() == 0


def test_a_shop_is_closed_at_weekends_and_only_then(paths):
    assert (paths("closed_weekends") == 0).mean(0).tolist() == [0, 0, 0, 1, 1, 0, 0]


def test_three_years_of_months_give_their_trend_and_season(paths):
    medians = np.median(paths("three_years_monthly", horizon=12), 0)
    np.testing.assert_allclose(medians[[0, 5, 11]], [320, 323, 341], atol=25)


@pytest.mark.parametrize("model", ["linear", pytest.param("pathgan", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("rows", "horizon"), [(12, 3), (12, 12), (4, 2)])
def test_a_few_years_get_a_wide_forecast(model, rows, horizon, caplog):
    values = np.random.default_rng(0).normal(100, 10, rows)
    years = pd.Series(values, pd.date_range("2010", periods=rows, freq="YS"), name="sales")
    paths = tsgan_lab.fit(years, model, horizon).forecast(paths=400).samples[..., 0]
    low, high = np.quantile(paths, [0.05, 0.95], axis=0)
    assert (low < 100).all() and (high > 100).all() and (paths.std(0) > 0.7 * values.std()).all()
    assert f"only {rows} rows" in caplog.text
