"""A rising map to a normal distribution, which learns a ceiling such as a wind fleet's capacity."""

from statistics import NormalDist

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

_KNOTS = 40
_LEAST_ROWS = 10 * _KNOTS
_MOST_DRIFT = 0.5  # between the means of the first and the last third, in sds
_MOST_PERSISTENCE = 0.9
_LEAST_OUTER_SLOPE = 0.25  # sds per unit of score


@TRANSFORMS.register("normal_scores")
class NormalScores(Transform):
    """Piecewise linear through the training quantiles, and straight on beyond the extremes.

    A column is left alone if its training rows say little about its later distribution, because
    they are few, drift or wander, or if many of its values are equal.
    """

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        knots = np.full((train.values.shape[1], 2, _KNOTS + 2), np.nan)
        for column, values in enumerate(train.values.T):
            observed = values[~np.isnan(values)]
            if not _settled(observed):
                continue
            extreme = 1 / (len(observed) + 1)
            levels = (np.arange(_KNOTS) + 0.5) / _KNOTS
            quantiles = np.quantile(observed, [0, *levels, 1])
            if np.all(np.diff(quantiles) > 0):
                scores = [NormalDist().inv_cdf(p) for p in (extreme, *levels, 1 - extreme)]
                knots[column] = quantiles, scores
        self.fitted = {"knots": np.nan_to_num(knots), "mapped": np.isfinite(knots[:, 0, 0]) * 1.0}

    def forward(self, rows: Rows) -> np.ndarray:
        return self._map(rows.values, back=False)

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return self._map(samples, back=True)

    def _map(self, values: np.ndarray, back: bool) -> np.ndarray:
        result = values.copy()
        for column in np.flatnonzero(self.fitted["mapped"]):
            quantiles, scores = self.fitted["knots"][column]
            outer = (np.diff(quantiles) / np.diff(scores))[[0, -1]]
            # Too flat an end would turn a new record into an enormous score.
            outer = np.maximum(outer, _LEAST_OUTER_SLOPE * quantiles[1:-1].std())
            x, y, slopes = (scores, quantiles, outer) if back else (quantiles, scores, 1 / outer)
            given = values[..., column]
            below, above = np.minimum(given - x[0], 0), np.maximum(given - x[-1], 0)
            result[..., column] = np.interp(given, x, y) + slopes[0] * below + slopes[1] * above
        return result


def _settled(observed: np.ndarray) -> bool:
    if len(observed) < _LEAST_ROWS or np.ptp(observed) == 0:
        return False
    standard = (observed - observed.mean()) / observed.std()
    first, _, last = np.array_split(standard, 3)
    persistence = np.mean(standard[1:] * standard[:-1])
    return bool(abs(last.mean() - first.mean()) < _MOST_DRIFT and persistence < _MOST_PERSISTENCE)
