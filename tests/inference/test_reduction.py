"""`Forecast.scenarios`, against forward selection by brute force."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from tsgan_lab import Forecast, TsganError
from tsgan_lab.inference.reduction import select_scenarios


def walks(paths, steps=5, columns=2):
    return np.random.default_rng(0).normal(size=(paths, steps, columns)).cumsum(1)


def forecast_of(samples):
    index = pd.date_range("2024-01-01", periods=samples.shape[1], freq="h", tz="Europe/Berlin")
    return Forecast(samples, index, ["price", "load"])


@pytest.mark.parametrize(("paths", "count"), [(400, 25), (12, 12), (2, 1)])
def test_selection_and_probabilities_are_those_of_brute_force(paths, count):
    samples = walks(paths)
    points = samples / np.sqrt(samples.var(0).mean(0))
    distances, kept = cdist(*[points.reshape(paths, -1)] * 2), []
    for _ in range(count):
        others = [path for path in range(paths) if path not in kept]
        kept.append(min(others, key=lambda u: distances[[*kept, u]].min(0).sum().round(9)))
    chosen, probabilities = select_scenarios(samples, count)
    assert chosen.tolist() == kept
    assert probabilities == pytest.approx(np.bincount(distances[kept].argmin(0)) / paths)


def test_units_and_constant_columns_change_nothing():
    samples = walks(200)
    rescaled = np.dstack([samples * [1e-3, 1e6] + [5, 1e9], np.full((200, 5), 0.1)])
    np.testing.assert_equal(select_scenarios(rescaled, 15), select_scenarios(samples, 15))


def test_the_table_holds_real_paths_with_the_shares_of_their_clusters():
    samples = walks(100) + np.repeat([0, 100, -300], [60, 30, 10])[:, None, None]
    forecast = forecast_of(samples)
    table = forecast.scenarios(3)
    assert list(table) == ["scenario", "probability", "time", "price", "load"]
    assert sorted(table.groupby("scenario").probability.first()) == [0.1, 0.3, 0.6]
    for _, rows in table.groupby("scenario"):
        assert rows.time.tolist() == forecast.index.tolist()
        assert (samples == rows[["price", "load"]].to_numpy()).all((1, 2)).any()


def test_equal_paths_are_kept_only_once_the_distinct_ones_are():
    samples = np.repeat(walks(2), [7, 3], axis=0)
    kept, probabilities = select_scenarios(samples, 3)
    assert (kept.tolist(), probabilities.tolist()) == ([0, 7, 1], [0.6, 0.3, 0.1])
    assert select_scenarios(samples[:7], 1)[1].tolist() == [1]


@pytest.mark.parametrize("n", [0, 11, 2.5, True, "3"])
def test_a_bad_number_of_scenarios_is_refused(n):
    with pytest.raises(TsganError, match="from 1 to 10"):
        forecast_of(walks(10)).scenarios(n)


@pytest.mark.slow
def test_ten_thousand_paths_need_no_matrix_of_all_distances():
    samples = walks(10_000, 24, 1)
    tracemalloc.start()
    select_scenarios(samples, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6  # a tenth of that matrix
