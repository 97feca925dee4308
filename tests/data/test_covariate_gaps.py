import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab.data.covariate_gaps import find_skips, skipped_cells

KNOWN = ["data.known_covariates=[temp]"]


def weather(gaps, seed=0):
    """y = 200 + 5 temp + noise of sd 3, with a week of temp to come."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"temp": rng.normal(12, 7, 307)}, pd.date_range("2024-01-01", periods=307))
    table["y"] = (200 + 5 * table.temp + rng.normal(0, 3, 307)).iloc[:300]
    table.iloc[np.flatnonzero(rng.random(300) < gaps), 0] = np.nan
    return table


def test_only_gaps_that_spoil_a_row_and_leave_most_rows_are_skipped():
    rng = np.random.default_rng(0)
    known = rng.normal(size=(400, 3))
    values = np.c_[known @ [5, 0, 1], np.zeros(400)] + rng.normal(size=(400, 2))
    known[rng.random(known.shape) < [0.3, 0.1, 0.8]] = np.nan
    skips = find_skips(values[:, None], known[:, None], np.zeros((400, 0)))
    assert skips.tolist() == [[True, False], [False, False], [False, False]]


def test_a_history_keeps_the_rows_of_a_long_outage():
    known = np.r_[np.nan, np.ones(50), np.nan, 1, np.full(60, np.nan)][:, None, None]
    skipped = skipped_cells(known, np.array([[True]]), history=True).ravel()
    assert skipped[51] and not skipped[:51].any() and not skipped[-30:].any()


@pytest.mark.parametrize("collection", [False, True])
def test_the_bands_are_those_of_the_noise_despite_gaps(collection, tmp_path):
    tables, keys = [weather(0.3)], KNOWN
    table = tables[0]
    if collection:
        tables, keys = [*tables, weather(0.3, 1)], [*KNOWN, "data.collection=true"]
        table = pd.concat(tables, keys=["a", "b"], names=["id", "day"]).reset_index()
    tsgan_lab.fit(table, "linear", 7, overrides=keys).save(tmp_path)
    paths = tsgan_lab.load(tmp_path).forecast(paths=400).samples
    truth = np.column_stack([200 + 5 * each.temp.iloc[300:] for each in tables])
    assert np.abs(paths.mean(0) - truth).mean() < 3
    assert 2.5 < paths.std(0).mean() < 6


def test_a_future_covariate_far_outside_its_past_gets_a_warning(caplog):
    table = weather(0)
    model = tsgan_lab.fit(table, "linear", 7, overrides=KNOWN)
    model.forecast()
    assert "far outside" not in caplog.text
    model.forecast(covariates=table[["temp"]].iloc[300:] + 273)
    assert "The covariate 'temp' reaches 29" in caplog.text
