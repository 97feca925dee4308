"""The value transform T, between the data's values and scores that are nearly standard normal.

In a collection, x is the value over its member's size (population.py). For each column, in this
order:

1. y = log x, if the column is positive and its moves grow with its level; otherwise y = x.
2. g = y's gap to the columns that bound it, if any do (order.py); otherwise g = y.
3. z = Φ⁻¹(F(g)), for a `ranked` column (normal_scores.py); otherwise z = (g − mean) / sd.

The inverse undoes these, and then snaps a coarse column to its own values (lattice.py).
"""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.numerics import FittedBuffers, group_means, observed_mean
from tsgan_lab.methods.windowgan.table import Table, season_count, shortest_season
from tsgan_lab.methods.windowgan.transform.lattice import Lattice
from tsgan_lab.methods.windowgan.transform.normal_scores import (
    NormalScores,
    ScoreRange,
    most_informative_season,
)
from tsgan_lab.methods.windowgan.transform.order import Order

_LOG_MARGIN = 0.02  # nats per cell by which logs must win, since they distort sums of columns
_LOG_HEADROOM = 1000  # a later value is clipped at the lowest training value over this
_MAX_LOG = 80  # exp overflows float32 at about 88
_MIN_CYCLES = 20  # of the shortest season, for a scale of the moves at each of its positions
_SCALE_PRIOR_COUNT = 5  # shrinks each such scale to the overall one

# A column is ranked if it follows other columns in an order,
# or if more cells than this share, and than this number, tie at one of its ends,
_POINT_MASS_SHARE, _POINT_MASS_CELLS = 0.005, 2
# or if it takes few values,
# or if its spread differs by this factor between these quantiles of a longer season's positions.
_SPREAD_RATIO, _SPREAD_QUANTILES = 6.0, (0.1, 0.95)


class ValueTransform(FittedBuffers):
    logged: Tensor  # [column]
    ranked: Tensor  # [column]: True if it is mapped to normal scores
    fixed: Tensor  # [column]: True for a constant or a copy, whose score is always 0
    moments: Tensor  # [2, column]: the mean and the sd; 0 and 1 for a ranked column
    log_floor: Tensor  # [column]: lower values are raised to this before their log is taken

    def __init__(self) -> None:
        super().__init__()
        self.order, self.normal_scores, self.lattice = Order(), NormalScores(), Lattice()

    def fit(self, table: Table, clock: Tensor) -> None:
        values, observed = table.relative_values, table.observed
        self.lattice.fit(table.values, observed)
        self.order.fit(table.values, observed)
        self._choose_logs(values, observed, clock, table.has_previous)
        gaps, known = self.order.gaps(self._logs(values), observed)
        known |= ~known.any(0)
        lowest = torch.where(known, gaps, torch.inf).amin(0)
        highest = torch.where(known, gaps, -torch.inf).amax(0)
        self.fixed = lowest == highest

        ties = torch.stack([((gaps == end) & known).sum(0) for end in (lowest, highest)]).amax(0)
        self.ranked = ties > (_POINT_MASS_SHARE * known.sum(0)).clamp(min=_POINT_MASS_CELLS)
        self.ranked |= self.lattice.has_few_values
        if table.pool:
            self.lattice.forget_points(torch.where(observed, table.values, torch.nan))
        self.ranked[self.order.followers] = True
        if season_count(clock) > 1:
            for column in range(len(self.ranked)):
                own = gaps[:, column, None], known[:, column, None]
                self.ranked[column] |= _spread_follows_longer_season(*own, clock)
        self.ranked &= ~self.fixed
        if self.ranked.any():
            self.normal_scores.fit(gaps[:, self.ranked], known[:, self.ranked], clock)

        mean = torch.where(self.fixed, lowest, observed_mean(gaps.double(), known, 0).float())
        sd = observed_mean((gaps - mean).double().square(), known, 0).sqrt().float()
        self.moments = torch.stack([mean * ~self.ranked, torch.where(self.ranked, 1.0, sd)])

    def scores(self, values: Tensor, observed: Tensor, clock: Tensor) -> tuple[ScoreRange, Tensor]:
        """T: the scores of values [row, column], and a mask of those that are known.

        A score is unknown if its cell or one that bounds it is missing, or if its column is fixed.
        """
        gaps, known = self.order.gaps(self._logs(values), observed)
        mean, sd = self.moments
        low = torch.where(self.fixed, 0.0, (gaps - mean) / sd)
        high = low.clone()
        if self.ranked.any():
            ranked = self.normal_scores.scores(gaps[:, self.ranked], clock)
            low[:, self.ranked], high[:, self.ranked] = ranked
        return ScoreRange(low, high), known & ~self.fixed

    def values(self, scores: Tensor, clock: Tensor, sizes: Tensor | float = 1.0) -> Tensor:
        """T⁻¹: the values of scores […, column], for members of these sizes."""
        mean, sd = self.moments
        gaps = torch.addcmul(mean, scores, sd)
        if self.ranked.any():
            gaps[..., self.ranked] = self.normal_scores.values(scores[..., self.ranked], clock)
        values = self.order.rebuild(gaps)
        if self.logged.any():
            values = torch.where(self.logged, values.clamp(max=_MAX_LOG).exp(), values)
        values *= sizes
        self.lattice.snap(values)
        return values

    def _choose_logs(
        self, values: Tensor, observed: Tensor, clock: Tensor, has_previous: Tensor
    ) -> None:
        """Columns that bound each other decide together, so that their gaps keep their sign."""
        lowest = torch.where(observed, values, torch.inf).amin(0)
        self.log_floor = lowest.clamp(min=1e-30) / _LOG_HEADROOM
        gain = _likelihood_gain_of_logs(values, observed, clock, has_previous)
        gain = torch.where(lowest > 0, gain, -1e9)[:, None]
        groups = self.order.groups(values.shape[1])
        by_group = group_means(gain, torch.ones_like(gain, dtype=torch.bool), groups, len(groups))
        self.logged = by_group[groups, 0] > _LOG_MARGIN

    def _logs(self, values: Tensor) -> Tensor:
        return torch.where(self.logged, values.maximum(self.log_floor).log(), values)


def _spread_follows_longer_season(values: Tensor, observed: Tensor, clock: Tensor) -> bool:
    """True for a column [row, 1] such as traffic, whose rush hours fall on working days alone.

    The backbone's scales follow only the shortest season, so normal scores must remove this.
    """
    season = most_informative_season(values, observed, clock)
    if season < 1:
        return False
    positions = clock[:, season]
    count = int(positions.max()) + 1
    deviations = (values - group_means(values, observed, positions, count)[positions]).abs()
    spreads = group_means(deviations, observed, positions, count)
    narrow, wide = spreads.quantile(torch.tensor(_SPREAD_QUANTILES))
    return bool(wide > _SPREAD_RATIO * narrow)


def _likelihood_gain_of_logs(
    values: Tensor, observed: Tensor, clock: Tensor, has_previous: Tensor
) -> Tensor:
    """[column]: the nats per cell by which the moves are likelier on a log scale.

    gain = mean log b(x) − mean log b(log x) − mean log x, where b is the Laplace scale of the moves
    at each position in the shortest season, and the last term is the log's Jacobian.
    """
    pairs = observed[1:] & observed[:-1] & has_previous[1:, None]
    positions = shortest_season(clock[1:])
    if not season_count(clock) or positions.max() >= len(values) // _MIN_CYCLES:
        positions = torch.zeros_like(positions)
    count, logs = int(positions.max()) + 1, values.clamp(min=1e-30).log()

    def mean_log_scale(levels: Tensor) -> Tensor:
        moves = levels.diff(dim=0)
        sizes = (moves - group_means(moves, pairs, positions, count)[positions]).abs()
        overall = observed_mean(sizes, pairs, 0)
        scales = group_means(sizes, pairs, positions, count, _SCALE_PRIOR_COUNT, overall)
        return observed_mean(scales.clamp(min=1e-30).log()[positions], pairs, 0)

    jacobian = observed_mean(logs[1:] + logs[:-1], pairs, 0) / 2
    return mean_log_scale(values) - mean_log_scale(logs) - jacobian
