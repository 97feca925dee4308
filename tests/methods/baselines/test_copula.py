"""Paths get the dependence of a known process: across columns, and across members."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tsgan_lab
from tsgan_lab.inference import predictor

QUICK = ["trainer.refit=never", "model.calibration=never"]


def test_a_smooth_and_a_rough_column_keep_the_correlation_of_their_errors():
    rng = np.random.default_rng(0)
    wind = lfilter([1], np.poly([0.9, 0.7]), rng.normal(size=6000))
    table = pd.DataFrame({"wind": wind, "price": rng.normal(0, 3, 6000) - wind})
    last = tsgan_lab.fit(table, "linear", 8, overrides=QUICK).forecast(paths=4000).samples[:, -1]
    variance = np.square(lfilter([1], np.poly([0.9, 0.7]), np.eye(8)[0])).sum()  # of wind's error
    assert np.corrcoef(last.T)[0, 1] == pytest.approx(-np.sqrt(variance / (variance + 9)), abs=0.04)


def members(overall, regional, rows=400):
    """40 series of white noise in 4 regions, with these shares of their variance in common."""
    rng, region = np.random.default_rng(0), np.arange(40) % 4
    shares = np.sqrt([overall, regional, 1 - overall - regional])
    parts = (
        rng.normal(size=(rows, 1)),
        rng.normal(size=(rows, 4))[:, region],
        rng.normal(size=(rows, 40)),
    )
    values = 50 + sum(share * part for share, part in zip(shares, parts, strict=True))
    table = pd.DataFrame(values, pd.date_range("2020", periods=rows, name="day")).add_prefix("s")
    return table, region


def correlations(samples, region):
    """The mean correlation of two series in different regions, and in the same one."""
    matrix = np.mean([np.corrcoef(step.T) for step in samples.swapaxes(0, 1)], 0)
    same = region[:, None] == region
    return matrix[~same].mean(), matrix[same & ~np.eye(len(region), dtype=bool)].mean()


@pytest.mark.parametrize(("overall", "regional"), [(0.3, 0.2), (0, 0)])
@pytest.mark.slow
def test_members_share_shocks_overall_and_by_attribute_across_chunks_and_passes(
    monkeypatch, overall, regional
):
    table, region = members(overall, regional)
    long = table.rename_axis(columns="id").stack().rename("y").reset_index()
    long["region"] = long.id.map(dict(zip(table, np.array(list("nesw"))[region], strict=True)))
    keys = ["data.collection=true", "data.attributes=[region]", "data.id_column=id", *QUICK]
    model = tsgan_lab.fit(long, "linear", 2, overrides=keys)
    monkeypatch.setattr(predictor, "_CHUNK_FLOATS", 3_000_000)  # a few members at a time
    forecast = model.forecast(horizon=4, paths=1000)
    region = region[table.columns.get_indexer(forecast.columns)]
    for steps in (slice(2), slice(2, 4)):
        found = correlations(forecast.samples[:, steps], region)
        assert found == pytest.approx([overall, overall + regional], abs=0.06)
    total_sd = np.sqrt(40**2 * overall + 400 * regional + 40 * (1 - overall - regional))
    assert forecast.sum().samples[:, :2].std(0).mean() == pytest.approx(total_sd, rel=0.15)


@pytest.mark.slow
def test_the_columns_of_a_wide_table_find_their_shared_shocks_without_attributes():
    table, region = members(0.3, 0.2)
    samples = tsgan_lab.fit(table, "linear", 2, overrides=QUICK).forecast(paths=1000).samples
    assert correlations(samples, region) == pytest.approx([0.3, 0.5], abs=0.06)


@pytest.mark.parametrize("collection", ["true", "false"])
@pytest.mark.slow
def test_the_sum_moves_two_thirds_of_the_way_to_a_forecast_of_the_total(collection):
    """A rise that is lost in the noise of each series. A late start is no rise."""
    level = 100 + 0.6 * np.maximum(np.arange(100) - 88, 0)
    table = pd.DataFrame(level[:, None] + np.random.default_rng(0).normal(0, 25, (100, 200)))
    keys = ["data.split=[1,0,0]", "model.calibration=never"]
    alone = tsgan_lab.fit(table.mean(axis=1), "linear", 4, overrides=keys).forecast(paths=1000)
    table.iloc[:40, :1] = np.nan
    keys += [f"data.collection={collection}"]
    model = tsgan_lab.fit(table.add_prefix("s"), "linear", 4, overrides=keys)
    reconciled = model.forecast(paths=400).samples.mean()
    model._fitted.sampler.total = None
    apart = model.forecast(paths=400).samples.mean()
    assert (reconciled - apart) / (alone.samples.mean() - apart) == pytest.approx(2 / 3, abs=0.2)
