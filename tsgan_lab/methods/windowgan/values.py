"""Finds, for each column, a scale on which it is nearly Gaussian, and the way back."""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import Tables, group_means, seen_mean
from tsgan_lab.methods.windowgan.lattice import Lattice
from tsgan_lab.methods.windowgan.order import Order
from tsgan_lab.methods.windowgan.quantiles import Quantiles, telling_season

_PILE = 0.005  # the share of cells at a column's lowest or highest value that marks a bound
_FEW_VALUES = 12
_UNEVEN = 6.0  # the spread at the widest places of a week over that at the narrowest
_LOG_MARGIN = 0.02  # nats a cell by which logs must win, since they bend sums of columns


class ValueMap(Tables):
    """Logs where moves grow with the level, gaps for followers, and scores for piles at a bound."""

    logged: Tensor  # [column]
    ranked: Tensor  # [column]: taken to normal scores
    fixed: Tensor  # [column]: a constant or a copy, with nothing to learn
    moments: Tensor  # [2, column]: mean and sd, of the columns that are not ranked
    least: Tensor  # [column]: logs are taken of no less than this

    def __init__(self) -> None:
        super().__init__()
        self.order, self.quantiles, self.lattice = Order(), Quantiles(), Lattice()

    def fit(self, values: Tensor, seen: Tensor, clock: Tensor, follows: Tensor) -> None:
        """`follows` [row] is False where a row begins a series."""
        self.lattice.fit(values, seen)
        self.order.fit(values, seen)
        lowest = torch.where(seen, values, torch.inf).amin(0)
        self.least = lowest.clamp(min=1e-30) / 1000
        group = self.order.groups(values.shape[1])
        gain = torch.where(lowest > 0, _gain_of_logs(values, seen, clock, follows), -1e9)
        shared = group_means(gain[:, None], torch.ones_like(seen[:1].T), group, len(group))
        self.logged = shared[group, 0] > _LOG_MARGIN
        gaps, known = self.order.gaps(self._logs(values), seen)
        known |= ~known.any(0)
        ends = (
            torch.where(known, gaps, torch.inf).amin(0),
            torch.where(known, gaps, -torch.inf).amax(0),
        )
        self.fixed = ends[0] == ends[1]
        piles = torch.stack([((gaps == end) & known).sum(0) for end in ends]).amax(0)
        few = (self.lattice.points.diff() > 0).sum(1) < _FEW_VALUES
        self.ranked = (piles > (_PILE * known.sum(0)).clamp(min=2)) | few & (self.lattice.steps > 0)
        self.ranked[self.order.followers] = True
        for column in range(len(self.ranked)) if clock.shape[1] > 2 else ():
            own = gaps[:, column, None], known[:, column, None]
            self.ranked[column] |= _spread_is_weekly(*own, clock)
        self.ranked &= ~self.fixed
        if self.ranked.any():
            self.quantiles.fit(gaps[:, self.ranked], known[:, self.ranked], clock)
        mean = torch.where(self.fixed, ends[0], seen_mean(gaps.double(), known, 0).float())
        sd = seen_mean((gaps - mean).double().square(), known, 0).sqrt().float()
        self.moments = torch.stack([mean * ~self.ranked, torch.where(self.ranked, 1.0, sd)])

    def scores(self, values: Tensor, seen: Tensor, clock: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For values [row, column]: the lowest and highest score of each, and which are known."""
        gaps, known = self.order.gaps(self._logs(values), seen)
        low = torch.where(self.fixed, 0.0, (gaps - self.moments[0]) / self.moments[1])
        high = low.clone()
        if self.ranked.any():
            low[:, self.ranked], high[:, self.ranked] = self.quantiles.scores(
                gaps[:, self.ranked], clock
            )
        return low, high, known & ~self.fixed

    def values(self, scores: Tensor, clock: Tensor) -> Tensor:
        gaps = torch.addcmul(self.moments[0], scores, self.moments[1])
        if self.ranked.any():
            gaps[..., self.ranked] = self.quantiles.values(scores[..., self.ranked], clock)
        values = self.order.rebuild(gaps)
        if self.logged.any():
            values = torch.where(self.logged, values.clamp(max=80).exp(), values)
        self.lattice.snap(values)
        return values

    def _logs(self, values: Tensor) -> Tensor:
        return torch.where(self.logged, values.maximum(self.least).log(), values)


def _spread_is_weekly(values: Tensor, seen: Tensor, clock: Tensor) -> bool:
    """As in rush hours. Beyond a mean, the later parts follow only the shortest season."""
    season = telling_season(values, seen, clock)
    if season < 1:
        return False
    places = clock[:, season]
    count = int(places.max()) + 1
    sizes = (values - group_means(values, seen, places, count)[places]).abs()
    narrow, wide = group_means(sizes, seen, places, count).quantile(torch.tensor([0.1, 0.95]))
    return bool(wide > _UNEVEN * narrow)


def _gain_of_logs(values: Tensor, seen: Tensor, clock: Tensor, follows: Tensor) -> Tensor:
    """By how many nats a cell the moves are likelier on a log scale, if Laplace at each hour."""
    pairs = seen[1:] & seen[:-1] & follows[1:, None]
    places = clock[1:, 0] if clock.shape[1] > 1 else torch.zeros_like(clock[1:, 0])
    places = places * (places.max() < len(values) // 20)
    count, logs = int(places.max()) + 1, values.clamp(min=1e-30).log()

    def surprise(levels: Tensor) -> Tensor:
        moves = levels.diff(dim=0)
        sizes = (moves - group_means(moves, pairs, places, count)[places]).abs()
        usual = group_means(sizes, pairs, places, count, 5, seen_mean(sizes, pairs, 0))
        return seen_mean(usual.clamp(min=1e-30).log()[places], pairs, 0)

    return surprise(values) - surprise(logs) - seen_mean(logs[1:] + logs[:-1], pairs, 0) / 2
