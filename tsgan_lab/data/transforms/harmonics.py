"""Seasons as sines and cosines, at the frequencies where the periodogram has a sharp peak."""

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform
from tsgan_lab.data.transforms.trend import least_squares, line_terms

_FALSE_ALARMS = 0.01
_NEIGHBOURS = 20  # Fourier frequencies on each side of a peak that give its background
_OVERSAMPLING = 8
_MOST_COLUMNS = 16
_YEARLY_HARMONICS = 6
_MOST_UNNAMED = 4
_BLOCK_ROWS = 8192


@TRANSFORMS.register("harmonics")
class Harmonics(Transform):
    """Subtracts at most `most` waves, fitted by least squares on the training rows.

    The harmonics of the data's seasons and of the year are tried first. A peak elsewhere must be
    much taller, since an error in its frequency grows with the distance from the training rows.
    """

    def __init__(self, most: PositiveInt = 64) -> None:
        super().__init__()
        self.most = most

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        rows = len(train.values)
        sample = train.values[:, :: -(-train.values.shape[1] // _MOST_COLUMNS)]
        chosen = self._pick(sample, train.positions, _named_frequencies(train, seasons))
        for _ in range(min(_MOST_UNNAMED, self.most - len(chosen))):
            peak = _unnamed_peak(_residuals(sample, train.positions, chosen))
            if peak is None or np.any(np.abs(chosen - peak) < 2 / rows):
                break
            chosen = np.append(chosen, peak)
        # The line is fitted too but not subtracted: left out, a trend would leak into the waves.
        design = np.hstack([line_terms(train.positions), _waves(train.positions, chosen)])
        self.fitted = {"frequencies": chosen, "weights": least_squares(design, train.values)[2:]}

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values - self._season(rows.positions)

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return samples + self._season(positions.ravel()).reshape(*positions.shape, -1)

    def _pick(self, values: np.ndarray, positions: np.ndarray, named: np.ndarray) -> np.ndarray:
        """Tall peaks go first, since regular gaps give each of them fainter echoes elsewhere."""
        chosen, threshold = named[:0], _threshold(len(named))
        while len(named) and len(chosen) < self.most:
            heights = _peak_heights(_residuals(values, positions, chosen), named)
            tallest = np.argsort(-heights)[: self.most - len(chosen)]
            tallest = tallest[heights[tallest] > max(threshold, heights.max() / 10)]
            if len(tallest) == 0:
                break
            chosen, named = np.append(chosen, named[tallest]), np.delete(named, tallest)
        if 0 < len(chosen) < self.most:
            # The longest season is seen least often and is seldom a pure sine: keep its overtone.
            chosen = np.append(chosen, named[np.isclose(named, 2 * chosen.min())])
        return chosen

    def _season(self, positions: np.ndarray) -> np.ndarray:
        blocks = np.array_split(positions, len(positions) // _BLOCK_ROWS + 1)
        frequencies, weights = self.fitted["frequencies"], self.fitted["weights"]
        return np.concatenate([_waves(block, frequencies) @ weights for block in blocks])


def _waves(positions: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * positions[:, None] * frequencies
    return np.hstack([np.sin(angles), np.cos(angles)])


def _residuals(values: np.ndarray, positions: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """What a line and the waves leave, 0 in gaps, with its lag-one correlation filtered out.

    Unfiltered, the steep spectrum of a persistent series would pass for a long season.
    """
    design = np.hstack([line_terms(positions), _waves(positions, frequencies)])
    left = values - design @ least_squares(design, values)
    left[:, np.nanstd(left, 0) <= 1e-8 * np.nanmax(np.abs(values), 0)] = 0  # rounding error
    before = np.where(np.isnan(left[1:]), np.nan, left[:-1])
    slope = np.nansum(before * left[1:], 0) / np.maximum(np.nansum(before**2, 0), 1e-300)
    white = np.nan_to_num(left[1:] - slope * left[:-1])
    return white / np.maximum(white.std(0), 1e-300)


def _named_frequencies(train: Rows, seasons: tuple[int, ...]) -> np.ndarray:
    """In cycles per row, of each season that the rows hold about twice."""
    rows, periods = len(train.values), {float(season): season // 2 for season in seasons}
    if isinstance(train.index, pd.DatetimeIndex):
        year = pd.Timedelta(days=365.25) / ((train.index[-1] - train.index[0]) / (rows - 1))
        # A season of 365 days or 52 weeks is the year, rounded; 12 months are exact.
        if abs(year - round(year)) < 0.05:
            year = float(round(year))
        periods = {period: n for period, n in periods.items() if abs(period - year) >= 1}
        periods[year] = min(_YEARLY_HARMONICS, int(year / 2))
    found: list[float] = []
    for period, harmonics in periods.items():
        if rows >= 1.9 * period:
            earlier, own = np.array(found), np.arange(1, harmonics + 1) / period
            found += [f for f in own if not np.any(np.abs(earlier - f) < 1 / rows)]
    return np.array(found)


def _periodogram(values: np.ndarray, oversampling: int) -> np.ndarray:
    return np.mean(np.abs(np.fft.rfft(values, oversampling * len(values), axis=0)) ** 2, axis=1)


def _peak_heights(values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The periodogram over its local background; for noise, exponential with mean 1."""
    rows = len(values)
    fine = _periodogram(values, _OVERSAMPLING)
    neighbours = pd.Series(fine[_OVERSAMPLING::_OVERSAMPLING])
    medians = neighbours.rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).median()
    background = np.interp(frequencies * rows, np.arange(1, len(medians) + 1), medians) / np.log(2)
    power = fine[np.rint(frequencies * rows * _OVERSAMPLING).astype(int)]
    return power / np.maximum(background, 1e-6 * rows)


def _threshold(candidates: int) -> float:
    return float(np.log(max(1, candidates) / _FALSE_ALARMS))


def _unnamed_peak(values: np.ndarray) -> float | None:
    rows = len(values)
    # At least four cycles, or a slow drift could be taken for a season.
    grid = np.arange(4 * _OVERSAMPLING, rows * _OVERSAMPLING // 2) / (rows * _OVERSAMPLING)
    heights = _peak_heights(values, grid)
    if not np.any(heights > 3 * _threshold(rows)):
        return None
    near = grid[heights.argmax()] + np.linspace(-2, 2, 65) / (rows * _OVERSAMPLING)
    power = [np.sum(np.abs(np.exp(2j * np.pi * f * np.arange(rows)) @ values) ** 2) for f in near]
    return float(near[np.argmax(power)])
