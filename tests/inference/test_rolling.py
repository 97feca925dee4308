"""For every model, a backtest draws from an origin what `forecast` draws for the rows before it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tests.running.small_runs import SERIES_MODELS, setup_of, small_config

ROWS, ORIGIN, HORIZON = 330, 290, 3
QUICK = {"linear", "pathgan", "forgan", "ar1"}
MODELS = [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in SERIES_MODELS]


def table_of(seed):
    """Every kind of rule, with gaps; and an item whose launch only the later rows make certain."""
    rng, row = np.random.default_rng(seed), np.arange(ROWS)
    columns = {
        "launched": (rng.poisson(20, ROWS) + 1.0) * (row >= ORIGIN - 1),
        "sparse": rng.poisson(0.5, ROWS),
        "capped": rng.normal(95, 5, ROWS).clip(max=100),
        "meter": rng.exponential(1, ROWS).cumsum(),
        "temp": rng.normal(size=ROWS),
        "wind": rng.normal(size=ROWS),
    }
    table = pd.DataFrame(columns, pd.date_range("2024-01-01", periods=ROWS), dtype=float)
    table["capped"] = (table.capped + 20 * table.temp).clip(upper=100)
    table.iloc[: ORIGIN - 2, 1:] = table.iloc[: ORIGIN - 2, 1:].mask(
        rng.random((ORIGIN - 2, 5)) < 0.1
    )
    return table


@pytest.mark.parametrize("collection", [False, True], ids=["table", "collection"])
@pytest.mark.parametrize("name", MODELS)
def test_later_rows_change_no_draw_and_the_draw_is_that_of_forecast(name, collection):
    table, config = table_of(0), small_config(f"model={name}")
    config["data"] |= {
        "collection": collection,
        "known_covariates": ["temp"],
        "past_covariates": ["wind"],
    }
    setup = setup_of(config, table)
    fitted, dataset = replace(setup.fitted, spread=np.array([1.2])), setup.dataset
    fitted.sampler.eval()

    changed = table.copy()
    changed.iloc[ORIGIN:] = 1000 * np.random.default_rng(1).normal(size=(ROWS - ORIGIN, 6))
    changed.iloc[ORIGIN:, 0] = changed.iloc[-1, 2] = 0
    changed["temp"] = table.temp.where(np.arange(ROWS) < ORIGIN + HORIZON, changed.temp)
    other = replace(
        dataset, frame=changed[dataset.frame.columns], covariates=changed[["temp", "wind"]]
    )

    model, covariates = tsgan_lab.Model(fitted), table[["temp"]].iloc[ORIGIN : ORIGIN + HORIZON]
    for paths in (2, 20):
        forecast = model.forecast(table.iloc[:ORIGIN], HORIZON, paths, 5, covariates).samples
        for data in (dataset, other):
            # The noise depends on the rows after the origin only through their number.
            predictor = replace(fitted.on(data), later_rows=ORIGIN - ROWS)
            drawn = predictor.draw(np.array([ORIGIN]), HORIZON, paths, 5)[:, 0]
            np.testing.assert_allclose(drawn, forecast, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_each_origin_of_a_batch_has_its_own_padding_and_scale():
    table, config = table_of(0).iloc[:, :4], small_config("model=linear")
    config["data"]["collection"] = True
    setup = setup_of(config, table)
    origins = np.array([ORIGIN - 5, ORIGIN, ORIGIN + 20])
    # The rule for zeros scales a cell's paths to their mean, so near 0 that mean must be precise.
    count = 200_000
    drawn = setup.fitted.on(setup.dataset).draw(origins, HORIZON, count, 0)
    for origin, paths in zip(origins, drawn.swapaxes(0, 1), strict=True):
        forecast = tsgan_lab.Model(setup.fitted).forecast(table.iloc[:origin], paths=count).samples
        assert (np.abs(paths.mean(0) - forecast.mean(0)) <= 0.15 * forecast.std(0)).all()


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
def test_harmonics_are_fitted_again_on_a_very_short_history(hourly, rows):
    keys = ["data.collection=true", "model.transforms=[{name:harmonics},{name:standard}]"]
    model = tsgan_lab.fit(hourly(100, 2), "linear", 3, overrides=keys)
    assert np.isfinite(model.forecast(hourly(rows, 2)).samples).all()
