"""A monotone map to a normal distribution. It learns a ceiling, like a wind fleet's capacity."""

from statistics import NormalDist

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

# The values here were chosen by trial.
_KNOTS = 40  # evenly spaced quantiles; the minimum and the maximum are two more
_MIN_ROWS = 10 * _KNOTS
_MAX_DRIFT = 0.5  # between the means of the first and the last third, in sds
_MAX_AUTOCORRELATION = 0.9  # at lag 1
_MIN_TAIL_SLOPE = 0.25  # sds per unit of score


@TRANSFORMS.register("normal_scores")
class NormalScores(Transform):
    """y = Φ⁻¹(F(x)), where F is the training distribution and Φ the standard normal one.

    The map is piecewise linear through the training quantiles, and linear beyond the extremes.
    A column is left unchanged if many of its values are equal, or if its training rows say little
    about its later distribution: they are few, drift, or are strongly autocorrelated.
    """

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        # [column, (quantile, score), knot]
        knots = np.full((train.values.shape[1], 2, _KNOTS + 2), np.nan)
        for column, values in enumerate(train.values.T):
            observed = values[~np.isnan(values)]
            if not _looks_stationary(observed):
                continue
            extreme = 1 / (len(observed) + 1)
            levels = (np.arange(_KNOTS) + 0.5) / _KNOTS
            quantiles = np.quantile(observed, [0, *levels, 1])
            if np.all(np.diff(quantiles) > 0):
                scores = [NormalDist().inv_cdf(p) for p in (extreme, *levels, 1 - extreme)]
                knots[column] = quantiles, scores
        self.fitted = {"knots": np.nan_to_num(knots), "mapped": np.isfinite(knots[:, 0, 0]) * 1.0}

    def forward(self, rows: Rows) -> np.ndarray:
        return self._map(rows.values, inverse=False)

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return self._map(samples, inverse=True)

    def _map(self, values: np.ndarray, inverse: bool) -> np.ndarray:
        result = values.copy()
        for column in np.flatnonzero(self.fitted["mapped"]):
            quantiles, scores = self.fitted["knots"][column]
            tail_slopes = (np.diff(quantiles) / np.diff(scores))[[0, -1]]
            # Too flat an end would turn a new record into an enormous score.
            tail_slopes = np.maximum(tail_slopes, _MIN_TAIL_SLOPE * quantiles[1:-1].std())
            x, y = (scores, quantiles) if inverse else (quantiles, scores)
            low_slope, high_slope = tail_slopes if inverse else 1 / tail_slopes
            given = values[..., column]
            below, above = np.minimum(given - x[0], 0), np.maximum(given - x[-1], 0)
            result[..., column] = np.interp(given, x, y) + low_slope * below + high_slope * above
        return result


def _looks_stationary(observed: np.ndarray) -> bool:
    if len(observed) < _MIN_ROWS or np.ptp(observed) == 0:
        return False
    standard = (observed - observed.mean()) / observed.std()
    first, _, last = np.array_split(standard, 3)
    autocorrelation = np.mean(standard[1:] * standard[:-1])
    return bool(
        abs(last.mean() - first.mean()) < _MAX_DRIFT and autocorrelation < _MAX_AUTOCORRELATION
    )
