"""A number's distribution, and its normal scores z = Φ⁻¹(F(x))."""

import numpy as np
from pydantic import BaseModel
from scipy.special import ndtr, ndtri

from tsgan_lab.data.pooling import bounds, common_levels, pooled_quantiles

_QUANTILES = 48  # enough for a smooth F; chosen by trial
_MAX_POINT_MASSES = 256  # bounds the size of the table
_RELATIVE_WIDTH = 1e-9  # of a point mass without a tick, as a share of the range
MAX_SCORE = 4.5  # three values in a million lie beyond


class Histogram(BaseModel):
    """F is linear between `edges`, where it is `shares`.

    A value that many members have, such as 0 or a 40-hour week, gets a bin of its own, `width`
    wide. So it keeps its mass, and stands for an interval of scores.
    """

    edges: list[float]
    shares: list[float]
    width: float

    @classmethod
    def of(cls, values: np.ndarray, members: np.ndarray, tick: float) -> "Histogram":
        """From a column with at least one value. Those beyond its bounds count in the end bins."""
        common = common_levels(values, members)[:_MAX_POINT_MASSES]
        low, high = bounds(values, members, snug=True)
        points = np.r_[low, pooled_quantiles(values, members, _QUANTILES), high]
        present = np.sort(values[~np.isnan(values)])
        width = tick or max(_RELATIVE_WIDTH * (high - low or 1), 16 * np.spacing(abs(points).max()))
        if tick:
            points = present[0] + np.round((points - present[0]) / tick) * tick
        edges = np.unique(np.r_[points, common, common - width, points[0] - width] + width / 2)
        edges = edges[np.diff(edges, prepend=-np.inf) > width / 2]  # the rest are rounding errors
        shares = np.searchsorted(present.clip(points[0], points[-1]), edges) / len(present)
        if len(edges) > 2 and points[0] not in common:  # the lowest bin is no point mass
            edges, shares = np.delete(edges, 1), np.delete(shares, 1)
        return cls(edges=edges.tolist(), shares=shares.tolist(), width=width)

    def score(self, values: np.ndarray, side: float = 0.0) -> np.ndarray:
        """The score of each value; or with `side` = ∓1, of the lower or upper edge of its tick.

        A value beyond the edges stands for the whole of the nearest bin.
        """
        ends = np.interp(
            [0.5 + side / 2, len(self.edges) - 1.5 + side / 2], range(len(self.edges)), self.shares
        )
        shares = np.interp(values + side * self.width / 2, self.edges, self.shares)
        shares = np.select([values < self.edges[0], values > self.edges[-1]], list(ends), shares)
        return ndtri(shares.clip(0, 1)).clip(-MAX_SCORE, MAX_SCORE)

    def value(self, scores: np.ndarray) -> np.ndarray:
        """The inverse of `score`, before any rounding to the tick."""
        shares, edges = ndtr(scores).clip(1e-9, 1 - 1e-9), np.array(self.edges)
        values = np.interp(shares, self.shares, edges)
        upper = np.searchsorted(self.shares, shares).clip(1, len(edges) - 1)
        is_point = edges[upper] - edges[upper - 1] < 1.5 * self.width
        return np.where(is_point, (edges[upper] + edges[upper - 1]) / 2, values)
