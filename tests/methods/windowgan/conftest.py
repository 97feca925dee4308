import numpy as np
import pandas as pd
import pytest

from tsgan_lab import Model
from tsgan_lab.running.fitting import prepare


@pytest.fixture(scope="session")
def untrained():
    """Makes a model of the closed-form parts alone: the networks start as the identity."""

    def make(table, horizon=24, model="windowgan", overrides=()):
        return Model(prepare(table, model, horizon, 0, list(overrides)).fitted)

    return make


@pytest.fixture(scope="session")
def bars():
    """Simulated daily bars of a price that grows twentyfold, in cents."""
    rng = np.random.default_rng(0)
    paths = np.exp(3 + rng.normal(0.0003, 0.005, 1200 * 8).cumsum()).reshape(-1, 8).round(2)
    prices = {"Open": paths[:, 0], "High": paths.max(1), "Low": paths.min(1), "Close": paths[:, -1]}
    volume = 100 * rng.lognormal(6, 0.7, len(paths)).round()
    return pd.DataFrame(prices | {"Adjusted": paths[:, -1], "Volume": volume})


@pytest.fixture(scope="session")
def solar():
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-03-01", periods=24 * 70, freq="h", tz="Europe/Berlin")
    sun = np.sin((index.hour.to_numpy() - 6) * np.pi / 12).round(9).clip(0)
    return pd.DataFrame({"power": (50 * sun * rng.beta(4, 2, len(index))).round(1)}, index)
