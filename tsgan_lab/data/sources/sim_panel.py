"""A simulated table of any width whose cross-correlation is known."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt
from scipy.signal import lfilter

from tsgan_lab.data.sources import SOURCES

PERSISTENCE = 0.8  # the AR(1) coefficient of every column's noise
NOISE_SD = 0.5  # the daily wave has an amplitude of 1


def panel_correlation(columns: int, correlation: float) -> np.ndarray:
    """The correlation matrix of the panel's noise, and so of an ideal forecast's errors.

    It falls from about `correlation` between neighbours to −`correlation` / 2 between the ends.
    """
    loadings = _loadings(columns, correlation)
    matrix = loadings.T @ loadings
    np.fill_diagonal(matrix, 1.0)
    return matrix


@SOURCES.register("sim_panel")
def simulate_panel(
    width: PositiveInt = 24,
    length: Annotated[int, Field(ge=2)] = 4032,
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.7,
    seed: NonNegativeInt = 0,
) -> pd.DataFrame:
    """Hourly columns: a daily and a weekly wave, plus AR(1) noise that shares two factors."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((length, width)) * np.sqrt(1 - correlation)
    shocks += rng.standard_normal((length, 2)) @ _loadings(width, correlation)
    shocks[1:] *= np.sqrt(1 - PERSISTENCE**2)  # the first row starts at the long-run variance
    values = lfilter([NOISE_SD], [1, -PERSISTENCE], shocks, axis=0)

    for period, amplitude in ((24, 1.0), (168, 0.4)):
        phase = np.arange(period)[:, None] / period + rng.uniform(0, 0.25, width)
        values += amplitude * np.sin(2 * np.pi * phase)[np.arange(length) % period]
    values += 6
    values *= rng.lognormal(2, 1, width)  # columns of very different size, as in a real portfolio
    index = pd.date_range("2021-01-04", periods=length, freq="h", name="time")
    return pd.DataFrame(values, index, [f"simulated_{column}" for column in range(width)])


def _loadings(columns: int, correlation: float) -> np.ndarray:
    """Factor loadings [2, column]. Columns i and j correlate by `correlation` · cos(θᵢ − θⱼ)."""
    angles = np.linspace(0, 2 * np.pi / 3, columns)
    return np.sqrt(correlation) * np.stack([np.cos(angles), np.sin(angles)])
