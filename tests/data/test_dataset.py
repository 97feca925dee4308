import numpy as np
import pandas as pd
import pytest
import torch

from tsgan_lab.data.dataset import DataSettings, make_dataset
from tsgan_lab.data.defaults import default_seasons, split_rows
from tsgan_lab.data.grid import Grid, index_after
from tsgan_lab.data.preprocessor_fitting import fit_preprocessor
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.origins import BacktestSettings


@pytest.mark.parametrize(
    "freq, rows, seasons",
    [
        ("s", 20_000, (60, 3600)),
        ("min", 1000, (60,)),
        ("15min", 9000, (96, 672)),
        ("h", 100, (24,)),
        ("D", 2000, (7, 365)),
        ("B", 2000, (5, 261)),
        ("W-MON", 200, (52,)),
        ("MS", 60, (12,)),
        ("YS", 60, ()),
    ],
)
def test_seasons_follow_from_the_step_and_the_length(freq, rows, seasons):
    index = pd.date_range("1950-01-02", periods=rows, freq=freq)
    assert default_seasons(pd.DataFrame({"x": 0.0}, index)) == seasons


def test_without_dates_the_season_is_found_in_the_values(hourly):
    assert default_seasons(hourly(2000, 3).reset_index(drop=True)) == (24,)
    walk = np.random.default_rng(0).standard_normal((2000, 2)).cumsum(0)
    assert default_seasons(pd.DataFrame(walk)) == ()


def test_the_smard_protocol_comes_out_of_its_settings():
    frame = pd.DataFrame({"load": np.arange(140_256.0)})
    dataset = make_dataset(
        frame, DataSettings(horizon=96, seasons=(96, 672), split=(0.5, 0.1, 0.4))
    )
    assert (dataset.train_end, dataset.validation_end, dataset.context) == (70_128, 84_153, 96)
    backtest = BacktestSettings(stride=193, one_step_origins=60_000)
    assert backtest.test_origins(dataset, 96).tolist() == [84_153 + 193 * k for k in range(291)]
    assert backtest.test_origins(dataset, 1).tolist() == list(range(84_153, 140_256))


def test_a_split_is_shares_or_rows_and_one_part_may_take_the_rest():
    assert split_rows(100, [0.7, 0.1, 0.2]) == (70, 10, 20)
    assert split_rows(100, [None, 0, 24]) == (76, 0, 24)
    for wrong in ([0.5, 0.1, 0.1], [0.5, 0.5], [90, 10, 10], [None, None, 3], [50.5, 2, 2]):
        with pytest.raises(TsganError, match=r"data\.split"):
            split_rows(100, wrong)


@pytest.mark.parametrize("freq", ["15min", "D", "B", "ME", "W-SUN"])
def test_positions_and_later_times_cross_clock_changes(freq):
    index = pd.date_range("2021-10-29", periods=400, freq=freq, tz="Europe/Berlin")
    grid = Grid.of(index[100:150])
    assert grid.positions(index[300:310]).tolist() == list(range(200, 210))
    assert grid.positions(index[:3]).tolist() == [-100, -99, -98]
    assert index_after(index[:2], 398).equals(index[2:])


def test_gaps_are_filled_from_the_past_alone_and_are_no_origin():
    series = Series.of(torch.tensor([np.nan, 1, np.nan, np.nan, 4])[:, None].float())
    assert series.values[:, 0].tolist() == [0, 1, 1, 1, 4]
    assert series.origins(context=1, horizon=1).tolist() == [1, 4]
    assert series.history(torch.tensor([2]), 3).mask[0, :, 0].tolist() == [False, False, True]


def test_later_rows_change_nothing_that_is_fitted(hourly):
    # Both are copies, so that under pandas 2 they lie alike in memory, and their sums round alike.
    frame, changed = (hourly(columns=3).copy() for _ in range(2))
    changed.iloc[280:] *= 7
    settings = DataSettings(horizon=6, past_covariates=("meter 2",))
    (first, _, a), (second, _, b) = (
        fit_preprocessor(make_dataset(table, settings), [{"name": "standard"}])
        for table in (frame, changed)
    )
    assert np.array_equal(a, b)
    assert np.array_equal(first.covariate_moments, second.covariate_moments)
    assert (a.mean(0), a.std(0)) == (pytest.approx([0, 0]), pytest.approx([1, 1]))
