import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.transforms.base import Rows
from tsgan_lab.data.transforms.chain import Chain


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 2)).cumsum(0)
    values[rng.random(values.shape) < 0.1] = np.nan
    return Rows(values, np.arange(60), pd.RangeIndex(60), ("a", "b"))


def fitted(rows):
    chain = Chain([{"name": "centred_trend_leak", "window": 8}])
    chain.fit(rows, ())
    return chain


def test_it_subtracts_the_centred_mean_and_says_that_this_leaks(rows, caplog):
    trend = pd.DataFrame(rows.values).rolling(9, center=True, min_periods=1).mean()
    np.testing.assert_allclose(fitted(rows).forward(rows)[0], rows.values - trend, atol=1e-9)
    assert "not those of forecasts" in caplog.text


def test_samples_get_the_true_trend_back_and_past_the_end_the_training_mean(rows):
    chain = fitted(rows)
    residuals, inputs = chain.forward(rows)
    origins = np.array([2, 30, 55])
    steps = origins[:, None] + np.arange(5)
    restored = chain.inverse(residuals[steps][None], origins, 0, inputs)[0]
    np.testing.assert_allclose(restored, rows.values[steps], atol=1e-9)
    beyond = chain.inverse(np.zeros((1, 1, 10, 2)), np.array([60]), 0, inputs)
    np.testing.assert_allclose(beyond[0, 0, -1], np.nanmean(rows.values, 0))
