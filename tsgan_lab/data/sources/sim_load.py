"""A simulated electricity load, for trying things out without a download."""

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt
from scipy.signal import lfilter

from tsgan_lab.data.sources import SOURCES


@SOURCES.register("sim_load")
def simulate_load(days: PositiveInt = 364, seed: NonNegativeInt = 0) -> pd.DataFrame:
    """Hourly load in MW: 700 · (1 + daily + yearly) · exp(weather + noise).

    `daily` has peaks at 11:00 and 19:00, which are lower at weekends. `yearly` peaks in January.
    `weather` is a slow AR(1), and `noise` a fast one whose sd rises with `daily`.
    """
    rng = np.random.default_rng(seed)
    index = pd.date_range("2023-01-02", periods=24 * days, freq="h", name="time")
    hour = index.hour.to_numpy()

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp((np.cos(2 * np.pi * (hour - centre) / 24) - 1) / width)

    activity = np.array([1, 1, 1, 1, 0.95, 0.65, 0.5])[index.day_of_week]
    daily = activity * (0.42 * bump(11, 0.5) + 0.3 * bump(19, 0.2))
    yearly = 0.04 * np.cos(2 * np.pi * (index.day_of_year.to_numpy() - 15) / 365.25)
    weather = lfilter([0.006], [1, -0.98], rng.standard_normal(len(index)))
    noise = lfilter([0.008], [1, -0.6], rng.standard_normal(len(index)) * (0.6 + 2 * daily))
    load = 700 * (1 + daily + yearly) * np.exp(weather + noise)
    return pd.DataFrame({"simulated load [MW]": load}, index=index)
