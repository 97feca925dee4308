"""Smooth columns, interpolated ones and states, against the processes that made them."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

ROWS = 4800


def hourly_series(values):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq="h"), name="x")


def wandering(rows):
    return lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=rows))


def test_a_smooth_sensor_stays_as_smooth_and_goes_on_without_a_kink(untrained):
    values = 20 + lfilter([0.04], [1, -1.6, 0.64], wandering(ROWS))
    series = hourly_series(values).mask(np.arange(ROWS) % 200 == 100)
    model = untrained(series)
    for samples in (model.windows(1000).samples, model.simulate(1000, paths=10).samples):
        for order in range(4):
            drawn, real = np.diff(samples, order, 1).std(), np.diff(values, order).std()
            assert drawn == pytest.approx(real, rel=0.15), order
    # The next value follows from the last three, up to a shock with an sd of 0.04.
    expected = 20 + [2.5, -2.08, 0.576] @ (values[:-4:-1] - 20)
    first = model.forecast(paths=400).samples[:, 0, 0]
    assert first.mean() == pytest.approx(expected, abs=0.03) and first.std() < 0.06


@pytest.mark.parametrize("spacing", [4, 5, None])
def test_an_interpolated_sensor_runs_in_lines_between_its_readings(untrained, spacing):
    """Every fourth hour is a schedule of the day; every fifth is none, and nor are random hours."""
    rows = np.arange(ROWS + 1)
    is_read = rows % spacing == 0 if spacing else np.random.default_rng(1).random(len(rows)) < 0.25
    values = np.interp(rows, rows[is_read], wandering(len(rows))[is_read])
    drawn = untrained(hourly_series(values)).windows(1000)
    samples = drawn.samples[..., 0]
    bends = np.abs(np.diff(samples, 2)) > 1e-4
    assert bends.mean() == pytest.approx(is_read.mean(), abs=0.015)
    assert samples.std() == pytest.approx(values.std(), rel=0.1)
    assert np.abs(np.diff(samples)).mean() == pytest.approx(
        np.abs(np.diff(values)).mean(), rel=0.15
    )
    if spacing:
        window, step = bends.nonzero()
        assert (np.diff(step)[np.diff(window) == 0] % spacing == 0).all()
    if spacing == 4:
        assert ((drawn.starts.hour[window] + step + 1) % 4 == 0).all()


def test_a_smooth_curve_in_coarse_ticks_is_not_taken_for_lines(untrained):
    values = lfilter([0.01], [1, -1.8, 0.81], wandering(ROWS)).round(1)
    samples = untrained(hourly_series(values)).windows(500).samples
    assert np.diff(samples, axis=1).std() == pytest.approx(np.diff(values).std(), rel=0.15)


@pytest.mark.parametrize("chance", [0.03, 0.1, 0.5])
def test_a_state_switches_as_often_as_its_markov_chain(untrained, chance):
    state = (np.random.default_rng(0).random(ROWS) < chance).cumsum() % 2
    model = untrained(hourly_series(state))
    for samples in (model.windows(1000).samples, model.simulate(2000, paths=20).samples):
        assert set(np.unique(samples)) == {0, 1}
        assert (np.diff(samples, axis=1) != 0).mean() == pytest.approx(chance, rel=0.2)
        assert samples.mean() == pytest.approx(state.mean(), abs=0.06)
