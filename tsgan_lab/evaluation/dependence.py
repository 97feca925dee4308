"""Autocorrelation, spectrum and cross-correlation of [row, column] tables with NaN for gaps."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal.windows import parzen

Array = NDArray[np.float64]

_SPECTRAL_FLOOR = 1e-4  # white noise has a density of 1


def autocorrelation(values: Array, lags: int) -> Array:
    """[lag, column] for lags 0 to `lags`, from the observed pairs; the usual ACF without gaps."""
    standard, observed = _standardised(values)
    rows = len(values)
    size = fft.next_fast_len(rows + lags + 1)
    products, pairs = (
        fft.irfft(np.abs(fft.rfft(table, size, axis=0)) ** 2, size, axis=0)[: lags + 1]
        for table in (standard, observed)
    )
    return products / np.maximum(pairs, 1) * (1 - np.arange(lags + 1)[:, None] / rows)


def spectrum(acf: Array, missing: Array | float = 0.0) -> Array:
    """Parzen's lag-window estimate [frequency, column], from 0 to 0.5 cycles a step.

    Gaps act like white noise, and the estimate is cut off where it would drown in that. `missing`
    is each column's share of gaps.
    """
    floor = np.maximum(missing / np.maximum(1 - missing, 0.1) / 2, _SPECTRAL_FLOOR)
    lags = len(acf) - 1
    tapered = acf * parzen(2 * lags + 1)[lags:, None]
    return np.maximum(fft.hfft(tapered, axis=0)[: lags + 1], floor)


def cross_correlation(values: Array) -> Array:
    """[column, column] at lag 0, from the rows in which both columns are observed."""
    standard, observed = _standardised(values)
    return np.clip(standard.T @ standard / np.maximum(observed.T @ observed, 1), -1, 1)


def _standardised(values: Array) -> tuple[Array, Array]:
    """Gaps and constant columns become 0, so that they add nothing to a sum of products."""
    observed = ~np.isnan(values)
    count = np.maximum(observed.sum(0), 1)
    centred = np.where(observed, values - np.nansum(values, 0) / count, 0)
    sd = np.sqrt((centred**2).sum(0) / count)
    return centred / np.where(sd > 1e-12, sd, np.inf), observed.astype(float)
