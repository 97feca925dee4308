"""Seasons as sines and cosines, at the frequencies where the periodogram has a sharp peak."""

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform
from tsgan_lab.data.transforms.trend import LINE_TERMS, least_squares, line_terms

# The values here were chosen by trial.
_FALSE_ALARM_RATE = 0.01  # the chance that noise passes the test at any of the candidates
_NEIGHBOURS = 20  # Fourier frequencies on each side of a peak that give its background
_OVERSAMPLING = 8  # the periodogram's grid is this much finer than the Fourier frequencies
_MAX_COLUMNS = 16  # the frequencies are picked on evenly spaced columns, at most this many
_YEARLY_HARMONICS = 6
_MIN_ROWS = 3  # fewer have no periodogram
_MIN_SEASON_CYCLES = 1.9  # a season is tried if the training rows hold it about twice
_MAX_HEIGHT_RATIO = 10  # one round of picking takes the peaks within this factor of the tallest
_BLOCK_ROWS = 8192  # the waves are evaluated in blocks, to bound the design matrix

# A "free" peak is one at a frequency that is no harmonic of a known season.
_MAX_FREE_PEAKS = 4
_FREE_PEAK_FACTOR = 3  # it must exceed the threshold this many times
_MIN_FREE_CYCLES = 4  # with fewer cycles in the rows, a slow drift could pass for a season


@TRANSFORMS.register("harmonics")
class Harmonics(Transform):
    """y(t) = x(t) − Σₖ (aₖ sin 2πfₖt + bₖ cos 2πfₖt), where t counts rows.

    The frequencies fₖ, at most `most`, are shared by all columns. The weights are fitted to each
    column by least squares.

    The harmonics of the data's seasons and of the year are tried first. A peak elsewhere must be
    much taller, since an error in its frequency grows with the distance from the training rows.
    """

    def __init__(self, most: PositiveInt = 64) -> None:
        super().__init__()
        self.most = most

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        rows = len(train.values)
        sample = train.values[:, :: -(-train.values.shape[1] // _MAX_COLUMNS)]
        if rows < _MIN_ROWS:  # a collection's new member may bring very few
            self.fitted = {
                "frequencies": np.zeros(0),
                "weights": np.zeros((0, train.values.shape[1])),
            }
            return
        chosen = self._pick(sample, train.positions, _seasonal_frequencies(train, seasons))
        for _ in range(min(_MAX_FREE_PEAKS, self.most - len(chosen))):
            peak = _free_peak(_whitened_residuals(sample, train.positions, chosen))
            if peak is None or np.any(np.abs(chosen - peak) < 2 / rows):
                break
            chosen = np.append(chosen, peak)
        # The line is fitted too but not subtracted. Without it, a trend would leak into the waves.
        design = np.hstack([line_terms(train.positions), _waves(train.positions, chosen)])
        weights = least_squares(design, train.values)[LINE_TERMS:]
        self.fitted = {"frequencies": chosen, "weights": weights}

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values - self._season(rows.positions)

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return samples + self._season(positions.ravel()).reshape(*positions.shape, -1)

    def _pick(
        self, values: np.ndarray, positions: np.ndarray, candidates: np.ndarray
    ) -> np.ndarray:
        """Choose among the candidate frequencies in rounds, removing each round's waves.

        Tall peaks go first, since regular gaps give each of them fainter aliases elsewhere.
        """
        chosen, threshold = candidates[:0], _threshold(len(candidates))
        while len(candidates) and len(chosen) < self.most:
            heights = _peak_heights(_whitened_residuals(values, positions, chosen), candidates)
            tallest = np.argsort(-heights)[: self.most - len(chosen)]
            tallest = tallest[heights[tallest] > max(threshold, heights.max() / _MAX_HEIGHT_RATIO)]
            if len(tallest) == 0:
                break
            chosen = np.append(chosen, candidates[tallest])
            candidates = np.delete(candidates, tallest)
        if 0 < len(chosen) < self.most:
            # The longest season is seen least often and is seldom a pure sine: keep its overtone.
            chosen = np.append(chosen, candidates[np.isclose(candidates, 2 * chosen.min())])
        return chosen

    def _season(self, positions: np.ndarray) -> np.ndarray:
        blocks = np.array_split(positions, len(positions) // _BLOCK_ROWS + 1)
        frequencies, weights = self.fitted["frequencies"], self.fitted["weights"]
        return np.concatenate([_waves(block, frequencies) @ weights for block in blocks])


def _waves(positions: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * positions[:, None] * frequencies
    return np.hstack([np.sin(angles), np.cos(angles)])


def _whitened_residuals(
    values: np.ndarray, positions: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """The residuals e of a line and the waves, prewhitened: e(t) − φ e(t − 1), scaled to sd 1.

    φ is each column's AR(1) coefficient. Without this filter, the steep spectrum of a persistent
    series would pass for a long season. Returns [row − 1, column], with 0 in gaps.
    """
    design = np.hstack([line_terms(positions), _waves(positions, frequencies)])
    residuals = values - design @ least_squares(design, values)
    only_rounding_error = np.nanstd(residuals, 0) <= 1e-8 * np.nanmax(np.abs(values), 0)
    residuals[:, only_rounding_error] = 0
    before = np.where(np.isnan(residuals[1:]), np.nan, residuals[:-1])
    phi = np.nansum(before * residuals[1:], 0) / np.maximum(np.nansum(before**2, 0), 1e-300)
    white = np.nan_to_num(residuals[1:] - phi * residuals[:-1])
    return white / np.maximum(white.std(0), 1e-300)


def _seasonal_frequencies(train: Rows, seasons: tuple[int, ...]) -> np.ndarray:
    """The harmonics of the seasons and of the year, in cycles per row, without near-duplicates."""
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
        if rows >= _MIN_SEASON_CYCLES * period:
            earlier, own = np.array(found), np.arange(1, harmonics + 1) / period
            found += [f for f in own if not np.any(np.abs(earlier - f) < 1 / rows)]
    return np.array(found)


def _periodogram(values: np.ndarray, oversampling: int) -> np.ndarray:
    return np.mean(np.abs(np.fft.rfft(values, oversampling * len(values), axis=0)) ** 2, axis=1)


def _peak_heights(values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The periodogram at `frequencies`, divided by its local background.

    The background is the neighbours' median / ln 2, which is their mean if they are exponential.
    So for one column of noise, the heights are exponential with mean 1.
    """
    rows = len(values)
    fine = _periodogram(values, _OVERSAMPLING)
    neighbours = pd.Series(fine[_OVERSAMPLING::_OVERSAMPLING])
    medians = neighbours.rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).median()
    background = np.interp(frequencies * rows, np.arange(1, len(medians) + 1), medians) / np.log(2)
    power = fine[np.rint(frequencies * rows * _OVERSAMPLING).astype(int)]
    return power / np.maximum(background, 1e-6 * rows)


def _threshold(candidates: int) -> float:
    """The height h that solves candidates · exp(−h) = the false alarm rate (Bonferroni)."""
    return float(np.log(max(1, candidates) / _FALSE_ALARM_RATE))


def _free_peak(values: np.ndarray) -> float | None:
    """The frequency of the tallest peak anywhere, refined on a finer grid; None if too low."""
    rows = len(values)
    points = rows * _OVERSAMPLING
    grid = np.arange(_MIN_FREE_CYCLES * _OVERSAMPLING, points // 2) / points
    heights = _peak_heights(values, grid)
    if not np.any(heights > _FREE_PEAK_FACTOR * _threshold(rows)):
        return None
    near = grid[heights.argmax()] + np.linspace(-2, 2, 65) / points
    power = [np.sum(np.abs(np.exp(2j * np.pi * f * np.arange(rows)) @ values) ** 2) for f in near]
    return float(near[np.argmax(power)])
