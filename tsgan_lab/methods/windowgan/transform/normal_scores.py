"""Normal scores z = Φ⁻¹(F(x)), with an empirical F for each position in a season.

A value that many rows share maps to a range of scores, so it is drawn as often as it occurs. That
keeps point masses and bounds, such as solar power's zeros at night.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tsgan_lab.inference.normal_scores import normal_level, normal_quantile
from tsgan_lab.methods.windowgan.numerics import FittedBuffers, group_means
from tsgan_lab.methods.windowgan.table import season_count

_KNOTS, _LAST_KNOT = 129, 3.2  # quantiles are stored at evenly spaced scores within ±3.2
_SPACING = 2 * _LAST_KNOT / (_KNOTS - 1)
_MAX_SCORE = _LAST_KNOT + 1  # of a value beyond the table
_INFINITE = 8.0  # stands for the open end of a range
_OPEN_ENDED = 4.5  # between `_MAX_SCORE` and `_INFINITE`, so only an open end lies beyond it
_UNINFORMATIVE_WIDTH = 12.0  # a range this wide is open at both ends

NO_SEASON = -1
# A season gets tables of its own if the data has this many cycles, and it has so few positions.
_MIN_CYCLES, _MAX_POSITIONS = 20, 336
_MIN_CELLS = 10  # a position with fewer uses the whole column's quantiles
# A longer season must explain this much more variance, on average or in one column.
_MIN_MEAN_GAIN, _MIN_BEST_GAIN = 0.02, 0.1


class ScoreRange(NamedTuple):
    """The lowest and the highest score that map to each value. They differ only for a tie."""

    low: Tensor
    high: Tensor

    def median(self) -> Tensor:
        """The median of a standard normal that is truncated to the range."""
        share = (normal_level(self.low) + normal_level(self.high)) / 2
        return normal_quantile(share).clamp(self.low, self.high)

    def is_tied(self) -> Tensor:
        return self.low < self.high

    def is_at_bound(self) -> Tensor:
        """True for a tie at the lowest or the highest value."""
        return self.is_tied() & ((self.low < -_OPEN_ENDED) | (self.high > _OPEN_ENDED))

    def is_informative(self) -> Tensor:
        """False where every score gives the same value, as for solar power at night."""
        return self.high - self.low < _UNINFORMATIVE_WIDTH


class NormalScores(FittedBuffers):
    season: Tensor  # the season of the clock whose position picks the table, or `NO_SEASON`
    table: Tensor  # [position, column, knot]: quantiles
    # [2, position, column]: scores below the first give the lowest value, and scores above the
    # second the highest. Without a tie at that end, it is ∓`_INFINITE`.
    tie_scores: Tensor

    def fit(self, values: Tensor, observed: Tensor, clock: Tensor) -> None:
        self.season = torch.tensor(most_informative_season(values, observed, clock))
        positions = self._positions(clock).numpy()
        levels = torch.special.ndtr(torch.linspace(-_LAST_KNOT, _LAST_KNOT, _KNOTS).double())
        self.table = torch.zeros(positions.max() + 1, values.shape[1], _KNOTS)
        shares = torch.zeros(2, *self.table.shape[:2], dtype=torch.float64)
        share_lowest, share_highest = shares
        for column, mask in enumerate(observed.T.numpy()):
            cells, cell_positions = values[:, column].numpy()[mask], positions[mask]
            for position in range(len(self.table)):
                own = cells[cell_positions == position]
                own = own if len(own) >= _MIN_CELLS else cells
                self.table[position, column] = torch.from_numpy(np.quantile(own, levels.numpy()))
                ends = (share_lowest, 0, own.min()), (share_highest, -1, own.max())
                for share, knot, value in ends:
                    if (ties := (own == value).sum()) > 1:
                        share[position, column] = ties / len(own)
                        self.table[position, column, knot] = float(value)
        lower_tail, upper_tail = normal_quantile(shares).clamp(-_INFINITE, _INFINITE).float()
        self.tie_scores = torch.stack([lower_tail, -upper_tail])

    def scores(self, values: Tensor, clock: Tensor) -> ScoreRange:
        """The scores of values [row, column]."""
        positions = self._positions(clock)
        low, high = torch.empty_like(values), torch.empty_like(values)
        for position in positions.unique():
            rows = positions == position
            table, cells = self.table[position], values[rows].T.contiguous()
            floor_score, ceiling_score = self.tie_scores[:, position, :, None]
            first, last = (_interpolate_score(table, cells, right) for right in (False, True))
            at_floor = (cells <= table[:, :1]) & (floor_score > -_INFINITE)
            at_ceiling = (cells >= table[:, -1:]) & (ceiling_score < _INFINITE)
            first = torch.where(at_ceiling, ceiling_score, first)
            last = torch.where(at_floor, floor_score, last)
            low[rows] = torch.where(at_floor, -_INFINITE, first).T
            high[rows] = torch.where(at_ceiling, _INFINITE, last).T
        return ScoreRange(low, high.maximum(low))

    def values(self, scores: Tensor, clock: Tensor) -> Tensor:
        """The values of scores […, column]. `clock` broadcasts against all but their last axis."""
        positions, columns = self._positions(clock), self.table.shape[1]
        table = self.table.flatten()
        tables_before = positions[..., None] * columns + torch.arange(columns, device=scores.device)
        first = tables_before * _KNOTS
        coordinate = (scores + _LAST_KNOT) / _SPACING
        knot = coordinate.floor().clamp(0, _KNOTS - 2)
        index = first + knot.long()
        below = table[index]
        values = below + (coordinate - knot) * (table[index + 1] - below)
        floor_score, ceiling_score = self.tie_scores[:, positions]
        values = torch.where(scores <= floor_score, table[first], values)
        return torch.where(scores >= ceiling_score, table[first + _KNOTS - 1], values)

    def _positions(self, clock: Tensor) -> Tensor:
        if self.season == NO_SEASON:
            return clock.new_zeros(clock.shape[:-1])
        positions = clock[..., int(self.season)]
        return positions.clamp(max=len(self.table) - 1) if len(self.table) else positions


def _interpolate_score(table: Tensor, cells: Tensor, right: bool) -> Tensor:
    """The scores of cells [column, row]. Among equal knots, `right` takes the last."""
    knot = (torch.searchsorted(table, cells, right=right) - 1).clamp(0, _KNOTS - 2)
    below, above = table.gather(1, knot), table.gather(1, knot + 1)
    fraction = ((cells - below) / (above - below)).nan_to_num(float(right))
    return ((knot + fraction) * _SPACING - _LAST_KNOT).clamp(-_MAX_SCORE, _MAX_SCORE)


def most_informative_season(values: Tensor, observed: Tensor, clock: Tensor) -> int:
    """The season whose positions best explain the ranks, and which cells are at the lowest value.

    Its measure is the R² of the positions' means, less the positions / rows that chance gives.
    """
    by_column = values.T.contiguous()
    ranks = torch.searchsorted(by_column.sort().values, by_column).T.float()
    targets = torch.cat([ranks, (ranks == 0).float()], 1)
    observed = observed.repeat(1, 2)
    targets = (targets - targets.mean(0)) / targets.std(0).clamp(min=1e-9) * observed
    best, best_r2 = NO_SEASON, torch.zeros(targets.shape[1])
    for season in range(season_count(clock)):
        positions = clock[:, season]
        count = int(positions.max()) + 1
        if count <= min(_MAX_POSITIONS, len(values) // _MIN_CYCLES):
            means = group_means(targets, observed, positions, count)
            r2 = means[positions].square().mean(0) - count / len(values)
            gain = r2 - best_r2
            if gain.max() > _MIN_BEST_GAIN or gain.mean() > _MIN_MEAN_GAIN:
                best, best_r2 = season, r2
    return best
