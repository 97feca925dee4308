"""Autocorrelation, spectrum and cross-correlation of [row, column] tables with NaN for gaps."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal.windows import parzen

Array = NDArray[np.float64]

_SPECTRAL_FLOOR = 1e-4  # keeps decibels finite; white noise has a density of 1
_MIN_OBSERVED_SHARE = 0.1  # caps the floor of a column that is nearly all gaps


def autocorrelation(values: Array, lags: int) -> Array:
    """The autocorrelation [lag, column] at the lags k = 0, …, `lags`, computed by FFT.

        ρ(k) = (1 − k/n) · mean of z_t · z_(t+k) over the observed pairs

    z is the standardised column and n its length. Without gaps this is the usual sample ACF.
    """
    standard, observed = _standardised(values)
    rows = len(values)
    size = fft.next_fast_len(rows + lags + 1)
    products, pairs = (
        fft.irfft(np.abs(fft.rfft(table, size, axis=0)) ** 2, size, axis=0)[: lags + 1]
        for table in (standard, observed)
    )
    return products / np.maximum(pairs, 1) * (1 - np.arange(lags + 1)[:, None] / rows)


def spectrum(acf: Array, missing: Array | float = 0.0) -> Array:
    """The spectral density [frequency, column], from 0 to 0.5 cycles a step.

        S(f) = Σ_k w(k) ρ(k) exp(−2πi f k),  k = −lags, …, lags

    ρ is `acf` [lag, column] and w is Parzen's lag window. Gaps add noise to the estimate, so it is
    floored at ½ g / (1 − g), where g is `missing`, each column's share of gaps.
    """
    floor = np.maximum(missing / np.maximum(1 - missing, _MIN_OBSERVED_SHARE) / 2, _SPECTRAL_FLOOR)
    lags = len(acf) - 1
    tapered = acf * parzen(2 * lags + 1)[lags:, None]
    return np.maximum(fft.hfft(tapered, axis=0)[: lags + 1], floor)


def cross_correlation(values: Array) -> Array:
    """Correlations [column, column] at lag 0: the mean of z_i · z_j where both are observed."""
    standard, observed = _standardised(values)
    return np.clip(standard.T @ standard / np.maximum(observed.T @ observed, 1), -1, 1)


def _standardised(values: Array) -> tuple[Array, Array]:
    """Z-scores, and the observed mask. Gaps and constant columns are 0, so add nothing to sums."""
    observed = ~np.isnan(values)
    count = np.maximum(observed.sum(0), 1)
    centred = np.where(observed, values - np.nansum(values, 0) / count, 0)
    sd = np.sqrt((centred**2).sum(0) / count)
    return centred / np.where(sd > 1e-12, sd, np.inf), observed.astype(float)
