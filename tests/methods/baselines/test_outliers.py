import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import tsgan_lab
from tsgan_lab.methods.baselines.outliers import outlier_chances

ROWS = 700
HOURS = pd.date_range("2023-01-02", periods=24 * 42, freq="h")


def noise(rows=ROWS, series=1):
    return np.random.default_rng(0).normal(size=(series, rows))


def chances(values, seasons=(7,)):
    table = torch.tensor(values).float()
    return outlier_chances(table, table, list(seasons)).numpy()


def load(memory=0.0):
    """Between 800 and 1200, with AR(1) noise of sd 5."""
    daily = 1000 - 200 * np.cos(2 * np.pi * HOURS.hour.to_numpy() / 24)
    errors = lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise(len(HOURS))[0])
    return pd.DataFrame({"load": daily + 5 * errors}, HOURS)


def warning(caplog, *words):
    (message,) = [text for text in caplog.messages if all(word in text for word in words)]
    return message


@pytest.fixture(scope="module")
def model():
    return tsgan_lab.fit(load(), "linear", horizon=6)


@pytest.mark.parametrize("value", [200, 0, -999, 9999.9])
def test_a_lone_spike_or_a_sentinel_is_the_only_row_set_aside(value):
    values = 100 + noise()
    values[0, 300] = value
    np.testing.assert_array_equal(chances(values)[0], np.arange(ROWS) == 300)


@pytest.mark.parametrize(
    "values",
    [
        noise(series=200),
        noise(series=20) + 100 * (np.arange(ROWS) % 7 == 6),
        noise(series=20) + 100 * (np.arange(ROWS) >= 400),
        np.random.default_rng(0).poisson(5, (20, ROWS)) * (noise(series=20) > 1.3),
    ],
    ids=["Gaussian noise", "a weekly spike", "a lasting break", "intermittent sales"],
)
def test_what_belongs_to_a_series_is_believed(values):
    assert not chances(values).any()


@pytest.mark.slow
def test_training_names_the_rows_that_it_sets_aside_and_learns_nothing_from_them(caplog):
    table = load()
    table.iloc[[200, 500], 0] = 50_000, -999
    fitted = tsgan_lab.fit(table, "linear", horizon=6)
    message = warning(caplog, "the training rows", "set aside")
    assert f"'load' at {HOURS[200]} (50000)" in message
    assert f"'load' at {HOURS[500]} (-999)" in message
    assert message.count("'load'") == 2
    paths = fitted.forecast(load()[:-6], paths=400).samples
    assert np.abs(np.median(paths, 0) - load()[-6:].to_numpy()).max() < 20  # 4 sds
    assert paths.std(0).max() < 10


@pytest.mark.slow
@pytest.mark.parametrize("value", [50_000, -999])
def test_an_outlier_in_a_history_is_named_and_counts_as_a_gap(model, value, caplog):
    spiked, gapped = load(), load()
    spiked.iloc[-8, 0], gapped.iloc[-8, 0] = value, np.nan
    drawn, expected = (model.forecast(t, paths=50, seed=0).samples for t in (spiked, gapped))
    np.testing.assert_allclose(drawn, expected, rtol=1e-4)
    message = warning(caplog, "the history", "set aside")
    assert f"'load' at {HOURS[-8]} ({value})" in message
    assert message.count("'load'") == 1


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0, 0.5])
@pytest.mark.parametrize("memory", [0.95, 0], ids=["smooth", "white noise"])
def test_after_an_unclear_last_row_the_band_holds_both_levels(memory, factor, caplog):
    model = tsgan_lab.fit(load(memory), "linear", horizon=6)
    history = load(memory)[:-12].copy()
    # The true mean at noon, given the last sound row, which is that of 10:00.
    ordinary = 1200 + memory**2 * (history.iloc[-2, 0] - 1000 - 200 * np.cos(np.pi / 6))
    history.iloc[-1, 0] *= factor
    first = model.forecast(history, paths=1000).samples[:, 0, 0]
    low, median, high = np.quantile(first, [0.05, 0.5, 0.95])
    assert median == pytest.approx(ordinary, abs=15)
    assert low <= factor * ordinary + 15  # within 3 sds of the noise
    assert high >= ordinary
    assert str(history.index[-1]) in warning(caplog, "the history", "new level")
