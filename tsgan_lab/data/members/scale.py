"""The scale on which a number is learnt: normal scores of its values, or of its changes."""

import numpy as np
import pandas as pd
from pydantic import BaseModel

from tsgan_lab.data.members.histogram import Histogram
from tsgan_lab.data.pooling import POOL, common_levels

# Changes must predict better than values by this much, in nats a row: only values keep the
# column's distribution however long a member runs. Chosen by trial.
_LEAST_GAIN = 0.05
_LEAST_RATIO = 1.5  # of highest to lowest value; a narrower column has no use for logs
_COVERED, _MAX_SUPPORT = 0.998, 256  # a support holds this share of the rows, in so many values
_LAGS = 4  # of the regression that compares the scales
_STEP = 0.25  # half the interval of scores over which a slope dx/dz is taken
_DECIMALS = 9  # a difference is rounded to these, so that equal changes are equal floats


class Scale(BaseModel):
    """Three histograms of a column. `previous` [row] is each row's previous value, or NaN.

    Attributes:
        values: Of all its values.
        firsts: Of the values that have no previous one.
        changes: Of x − previous, or of log(x / previous) if `in_logs`, where that is not 0. A
            column has it if it moves in one direction, as a time does, or if that predicts better.
        support: The only values that occur, if they leave holes, as survey years or prices may.
            The histograms are then of a value's position among them.
    """

    tick: float
    values: Histogram
    firsts: Histogram
    changes: Histogram | None = None
    in_logs: bool = False
    support: list[float] | None = None

    @classmethod
    def of(
        cls, values: np.ndarray, previous: np.ndarray, members: np.ndarray, tick: float
    ) -> "Scale":
        common = np.sort(common_levels(values, members))
        is_covered = np.isin(values, common).sum() >= _COVERED * (~np.isnan(values)).sum()
        has_holes = 1 < len(common) <= _MAX_SUPPORT and np.ptp(common) > (len(common) - 0.5) * tick
        if is_covered and has_holes:
            positions = np.interp([values, previous], common, range(len(common))).round()
            scale = cls.of(positions[0], positions[1], members, 1.0)
            return scale.model_copy(update={"support": common.tolist()})
        plain = cls(
            tick=tick,
            values=Histogram.of(values, members, tick),
            firsts=Histogram.of(np.where(np.isnan(previous), values, np.nan), members, tick),
        )
        moves = abs(values - previous) > 0
        if len(np.unique(members[moves])) < POOL:
            return plain
        after, before, members = values[moves], previous[moves], members[moves]
        scales = [] if len(np.unique(after > before)) == 1 else [plain]
        suits_logs = 0 < _LEAST_RATIO * np.nanmin(values) < np.nanmax(values)
        for in_logs in (False, True) if suits_logs else (False,):
            scale = plain.model_copy(update={"in_logs": in_logs})
            changes = scale._change(after, before)
            scale.changes = Histogram.of(changes, members, 0.0 if in_logs else tick)
            scales.append(scale)
        return min(scales, key=lambda scale: scale._cost(after, before, members))

    def level(self, values: np.ndarray) -> np.ndarray:
        """[row]: the scores among all the column's values."""
        return self.values.score(self._position(values))

    def score(self, values: np.ndarray, previous: np.ndarray, side: float = 0.0) -> np.ndarray:
        """[row]. `side` is as in `Histogram.score`."""
        values, previous = self._position(values), self._position(previous)
        if self.changes is None:
            later = self.values.score(values, side)
        else:
            edges = values + self.in_logs * side * self.tick / 2
            later = self.changes.score(self._change(edges, previous), side)
        if (is_first := np.isnan(previous)).any():
            return np.where(is_first, self.firsts.score(values, side), later)
        return later

    def value(self, scores: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """The inverse of `score`, before any rounding to the tick."""
        previous = self._position(previous)
        if self.changes is None:
            later = self.values.value(scores)
        else:
            changes = self.changes.value(scores)
            later = previous * np.exp(changes) if self.in_logs else previous + changes
        values = np.where(np.isnan(previous), self.firsts.value(scores), later)
        if self.support is None:
            return values
        return np.take(self.support, values.round().astype(int), mode="clip")

    def _position(self, values: np.ndarray) -> np.ndarray:
        if self.support is None:
            return values
        return np.interp(values, self.support, range(len(self.support)))

    def _change(self, values: np.ndarray, previous: np.ndarray) -> np.ndarray:
        if self.in_logs:
            tiny = np.finfo(float).tiny
            return np.log(np.maximum(values, tiny)) - np.log(np.maximum(previous, tiny))
        return np.round(values - previous, _DECIMALS) if self.tick else values - previous

    def _cost(self, values: np.ndarray, previous: np.ndarray, members: np.ndarray) -> float:
        """The mean log of an autoregression's error in the column's units: log E|e| + E log dx/dz.

        Up to a constant, that is the negative log-likelihood of a row, and so compares scales.
        """
        scores, level = self.score(values, previous), pd.Series(self.values.score(previous))
        by_member = level.groupby(members)
        lags = [pd.Series(scores).groupby(members).shift(lag + 1) for lag in range(_LAGS)]
        mean = by_member.cumsum() / (by_member.cumcount() + 1)
        x = np.nan_to_num(np.column_stack([*lags, level, mean, np.ones(len(level))]))
        errors = scores - x @ np.linalg.lstsq(x, scores)[0]
        widths = self.value(scores + _STEP, previous) - self.value(scores - _STEP, previous)
        widths = widths.clip(max(self.tick, self.values.width) / 2)
        cost = np.log(max(abs(errors).mean(), 1e-3) * widths).mean()
        return float(cost + (_LEAST_GAIN if self.changes else 0.0))
