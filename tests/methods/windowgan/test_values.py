"""The transforms that WindowGAN finds by itself, seen in what it draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from tsgan_lab.data.windows import Series, Shape, last_true
from tsgan_lab.methods.windowgan.table import Table
from tsgan_lab.methods.windowgan.transform.values import ValueTransform


def fitted_transform(values):
    values = torch.tensor(np.asarray(values), dtype=torch.float32)
    clock, observed = torch.zeros(len(values), 1, dtype=torch.long), ~values.isnan()
    found = ValueTransform()
    found.fit(
        Table.of(replace(Series.of(values), clock=clock), Shape(values.shape[1], 1, 1)), clock
    )
    return found, values, observed, clock


def test_bars_become_logs_gaps_and_a_copy_and_come_back(bars):
    found, values, observed, clock = fitted_transform(bars)
    assert found.logged.all()
    assert found.ranked.tolist() == [False, True, True, False, False, False]
    assert found.fixed.tolist() == [False, False, False, False, True, False]
    for scores in found.scores(values, observed, clock)[0]:
        assert found.values(scores, clock).numpy() == pytest.approx(values.numpy(), rel=2e-3)


def test_a_positive_column_whose_moves_do_not_grow_with_it_takes_no_log():
    noise = np.random.default_rng(0).normal(size=(2000, 1))
    level = 30 + 25 * np.sin(np.arange(2000) / 100)[:, None]
    found = fitted_transform(np.hstack([level + noise, level * np.exp(0.05 * noise[::-1])]))[0]
    assert found.logged.tolist() == [False, True]


def test_no_bar_is_impossible_in_windows_or_in_a_long_run(untrained, bars):
    model = untrained(bars)
    for samples in (model.windows(300).samples, model.simulate(500, paths=4).samples):
        opens, high, low, close, adjusted, volume = samples.reshape(-1, 6).T
        assert (high >= np.maximum(opens, close)).all() and (low <= np.minimum(opens, close)).all()
        assert (adjusted == close).all() and (volume > 0).all() and (volume % 100 == 0).all()
        touching = (bars.High == bars[["Open", "Close"]].max(axis=1)).mean()
        assert (high == np.maximum(opens, close)).mean() == pytest.approx(touching, abs=0.06)


@pytest.mark.parametrize("model", ["windowgan", "copula"])
def test_there_is_no_light_at_night_on_the_local_clock(untrained, solar, model):
    model = untrained(solar, model=model)
    for table in (model.windows(300).to_frame(), model.simulate(24 * 200).to_frame()):
        hours = table.time.dt.hour
        assert (table.power[(hours <= 6) | (hours >= 18)] == 0).all()
        noon = solar.power[solar.index.hour == 12]
        assert table.power[hours == 12].mean() == pytest.approx(noon.mean(), rel=0.1)


def test_a_sensors_own_steps_stuck_days_and_outages_are_drawn_as_often(untrained):
    rng = np.random.default_rng(0)
    values = 0.067 * np.round(lfilter([9], [1, -0.8], rng.normal(size=(4000, 2)), axis=0) + 20)
    for start in range(100, 4000, 200):
        values[start : start + 20] = values[start]
    samples = untrained(pd.DataFrame(values, columns=["a", "b"])).windows(1500).samples
    assert samples / 0.067 == pytest.approx(np.round(samples / 0.067), abs=1e-3)
    both_stuck = [(np.diff(x, axis=-2) == 0).all(-1).mean() for x in (samples, values)]
    assert both_stuck[0] == pytest.approx(both_stuck[1], rel=0.3)


def test_zeros_amid_returns_keep_their_share(untrained):
    rng = np.random.default_rng(0)
    returns = rng.normal(size=3000) * (rng.random(3000) > 0.3)
    samples = untrained(pd.Series(returns, name="return")).windows(1000).samples
    assert (samples == 0).mean() == pytest.approx(0.3, abs=0.03)
    assert samples.std() == pytest.approx(returns.std(), rel=0.07)


def test_rush_hours_stay_on_working_days(untrained):
    index = pd.date_range("2024-01-01", periods=168 * 24, freq="h")
    rng, working = np.random.default_rng(0), index.day_of_week < 5
    flow = 3 * working * (index.hour > 6) + rng.normal(0, 0.3, len(index))
    rush = working & np.isin(index.hour, [8, 9, 17]) & (rng.random(len(index)) < 0.6)
    table = untrained(pd.Series(flow + 20 * rush, index, name="flow")).windows(400).to_frame()
    weekend = table.flow[table.time.dt.day_of_week >= 5]
    assert weekend.std() == pytest.approx(0.3, rel=0.15)
    assert (table.flow > 10).mean() == pytest.approx(rush.mean(), rel=0.3)


@pytest.mark.parametrize("rows", [1, 2, 33, 64])
def test_the_last_flagged_row_is_a_running_maximum(rows):
    flags = np.random.default_rng(0).random((3, rows, 4)) < 0.05
    expected = np.maximum.accumulate(np.where(flags, np.arange(rows)[:, None], -1), axis=1)
    assert np.array_equal(last_true(torch.from_numpy(flags)), expected)
