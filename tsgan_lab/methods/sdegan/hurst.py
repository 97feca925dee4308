"""Estimators of the Hurst exponent H of a stationary series, read as fractional Gaussian noise."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tsgan_lab.errors import TsganError, choices

MINIMUM_LENGTH = 32  # observed values; fewer are refused
BOUNDS = (0.01, 0.99)  # for estimates, since H must lie strictly between 0 and 1


def whittle(series: NDArray[np.float64]) -> float:
    """The H whose spectrum best explains the periodogram (Whittle 1953; Fox and Taqqu 1986).

    It minimises log mean(I / S) + mean(log S), with I the periodogram and S the spectrum for H.
    Short memory counts too: an AR(1) with a positive coefficient gives H > 0.5.
    """
    from scipy import optimize, special  # slow to import, and loading a model needs neither

    values = _observed(series)
    harmonics = np.arange(1, (len(values) + 1) // 2)
    periodogram = np.abs(np.fft.rfft(values)[harmonics]) ** 2
    frequency = harmonics / len(values)

    def deviance(hurst: float) -> float:
        # The sum over aliases of |f + k|^-(2H + 1) is a pair of Hurwitz zeta functions.
        power = 2 * hurst + 1
        aliases = special.zeta(power, frequency) + special.zeta(power, 1 - frequency)
        spectrum = np.sin(np.pi * frequency) ** 2 * aliases
        return float(np.log(np.mean(periodogram / spectrum)) + np.mean(np.log(spectrum)))

    best = optimize.minimize_scalar(deviance, bounds=BOUNDS, options={"xatol": 1e-4})
    return float(best.x)


def rescaled_range(series: NDArray[np.float64]) -> float:
    """The R/S procedure behind the H = 0.3522 of Di Persio et al. (2024, section 3.3).

    It is the slope of log mean R/S on log n over disjoint blocks of n = 10, 17, 31, ... values and
    the whole series. R is the range of a block's uncentred cumulative sum, from 0, so the series
    must have mean zero. S is the block's standard deviation; the paper prints S as that of the
    cumulative sum, which gives about 0.07 on white noise.
    """
    values = _observed(series)
    sizes = [int(10**k) for k in np.arange(1, np.log10(len(values) - 1), 0.25)] + [len(values)]
    ratios = []
    for size in sizes:
        blocks = values[: len(values) // size * size].reshape(-1, size)
        blocks = blocks[np.ptp(blocks, axis=1) > 0]
        walks = np.pad(blocks.cumsum(axis=1), ((0, 0), (1, 0)))
        ratios.append(np.mean(np.ptp(walks, axis=1) / blocks.std(axis=1, ddof=1)))
    return float(np.polyfit(np.log(sizes), np.log(ratios), 1)[0])


ESTIMATORS: dict[str, Callable[[NDArray[np.float64]], float]] = {
    "whittle": whittle,
    "rescaled_range": rescaled_range,
}


def estimator(name: str) -> Callable[[NDArray[np.float64]], float]:
    if name not in ESTIMATORS:
        raise TsganError(
            f"The Hurst exponent {name!r} is neither a number between 0 and 1 nor an estimator. "
            f"{choices(name, ESTIMATORS)}"
        )
    return ESTIMATORS[name]


def _observed(series: NDArray[np.float64]) -> NDArray[np.float64]:
    """Drop the gaps. Filling them with the mean or a line would change the short-lag covariance."""
    values = np.asarray(series, dtype=np.float64)
    values = values[np.isfinite(values)]
    if len(values) < MINIMUM_LENGTH or np.ptp(values) == 0:
        raise TsganError(
            f"Estimating the Hurst exponent takes at least {MINIMUM_LENGTH} observed values that "
            f"are not all equal; this series has {len(values)}, of which {len(np.unique(values))} "
            "differ. Give a longer series, or set the exponent to a number."
        )
    return values
