"""Simulated daily wind power, for trying things out without a download."""

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt
from scipy.signal import lfilter
from scipy.special import expit

from tsgan_lab.data.sources import SOURCES

_PERSISTENCE = 0.5  # the weather's AR(1) coefficient
_ABSENT_SHARE = 0.02  # of the days, which are gaps


@SOURCES.register("sim_wind")
def simulate_wind(days: PositiveInt = 2557, seed: NonNegativeInt = 0) -> pd.DataFrame:
    """Daily energy in MWh: capacity · sigmoid(−1 + 0.45 winter + 1.1 weather), with a few gaps.

    `capacity` grows linearly, `winter` is a yearly cosine, and `weather` is an AR(1) of variance 1.
    """
    rng = np.random.default_rng(seed)
    index = pd.date_range("2015-01-01", periods=days, freq="D", name="time")
    weather = lfilter([np.sqrt(1 - _PERSISTENCE**2)], [1, -_PERSISTENCE], rng.standard_normal(days))
    winter = np.cos(2 * np.pi * (index.day_of_year.to_numpy() - 30) / 365.25)
    capacity = 3000 + 80 * np.arange(days) / 365.25
    energy = capacity * expit(-1 + 0.45 * winter + 1.1 * weather)
    energy[1:-1][rng.random(max(0, days - 2)) < _ABSENT_SHARE] = np.nan
    return pd.DataFrame({"simulated wind [MWh]": energy}, index=index)
