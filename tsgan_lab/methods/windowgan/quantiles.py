"""Normal scores with a table for each place in a season, which keep ties and bounds."""

import numpy as np
import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import Tables, group_means

KNOTS, REACH = 129, 3.2  # evenly spaced scores, from -REACH to REACH
_GAP = 2 * REACH / (KNOTS - 1)
_FAR = 8.0  # stands for an open end
_LEAST_CYCLES, _MOST_PLACES = 20, 336
_WORTH_A_SEASON = 0.02  # the share of the ranks' variance that a longer season must add


class Quantiles(Tables):
    """A value that many rows share stands for a range of scores, and is drawn as often."""

    season: Tensor  # which column of the clock picks the table, or -1 for one table
    table: Tensor  # [place, column, knot]
    ends: Tensor  # [2, place, column]: scores beyond these give a tied lowest or highest value

    def fit(self, values: Tensor, seen: Tensor, clock: Tensor) -> None:
        self.season = torch.tensor(telling_season(values, seen, clock))
        places = self._places(clock).numpy()
        levels = torch.special.ndtr(torch.linspace(-REACH, REACH, KNOTS).double()).numpy()
        self.table = torch.zeros(places.max() + 1, values.shape[1], KNOTS)
        shares = torch.zeros(2, *self.table.shape[:2], dtype=torch.float64)
        for column, (cells, kept) in enumerate(zip(values.T.numpy(), seen.T.numpy(), strict=True)):
            cells, at = cells[kept], places[kept]
            for place in range(len(self.table)):
                own = cells[at == place]
                own = own if len(own) >= _LEAST_CYCLES // 2 else cells
                self.table[place, column] = torch.from_numpy(np.quantile(own, levels))
                for end, value in enumerate((own.min(), own.max())):
                    tied = (own == value).sum()
                    if tied > 1:
                        shares[end, place, column] = tied / len(own)
                        self.table[place, column, -end] = float(value)
        ends = torch.special.ndtri(shares).clamp(-_FAR, _FAR).float()
        self.ends = torch.stack([ends[0], -ends[1]])

    def scores(self, values: Tensor, clock: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest and highest score that give each of values [row, column]."""
        places = self._places(clock)
        low, high = torch.empty_like(values), torch.empty_like(values)
        for place in places.unique():
            rows = places == place
            table, cells = self.table[place], values[rows].T.contiguous()
            lowest, highest = self.ends[:, place, :, None]
            first, last = (_score(table, cells, right) for right in (False, True))
            floor = (cells <= table[:, :1]) & (lowest > -_FAR)
            ceiling = (cells >= table[:, -1:]) & (highest < _FAR)
            low[rows] = torch.where(floor, -_FAR, torch.where(ceiling, highest, first)).T
            high[rows] = torch.where(ceiling, _FAR, torch.where(floor, lowest, last)).T
        return low, high.maximum(low)

    def values(self, scores: Tensor, clock: Tensor) -> Tensor:
        """scores […, column] → values. `clock` broadcasts against all but their last axis."""
        places, columns = self._places(clock), self.table.shape[1]
        first = (places[..., None] * columns + torch.arange(columns, device=scores.device)) * KNOTS
        position = (scores + REACH) / _GAP
        knot = position.floor().clamp(0, KNOTS - 2)
        table, at = self.table.flatten(), first + knot.long()
        below = table[at]
        values = below + (position - knot) * (table[at + 1] - below)
        lowest, highest = self.ends[:, places]
        floor, ceiling = table[first], table[first + KNOTS - 1]
        values = torch.where(scores <= lowest, floor, values)
        return torch.where(scores >= highest, ceiling, values)

    def _places(self, clock: Tensor) -> Tensor:
        if self.season < 0:
            return torch.zeros_like(clock[..., 0])
        places = clock[..., int(self.season)]
        return places.clamp(max=len(self.table) - 1) if len(self.table) else places


def middle_score(low: Tensor, high: Tensor) -> Tensor:
    """The median of a standard normal between `low` and `high`."""
    share = (torch.special.ndtr(low) + torch.special.ndtr(high)) / 2
    return torch.special.ndtri(share).clamp(low, high)


def _score(table: Tensor, cells: Tensor, right: bool) -> Tensor:
    knot = (torch.searchsorted(table, cells, right=right) - 1).clamp(0, KNOTS - 2)
    below, above = table.gather(1, knot), table.gather(1, knot + 1)
    part = ((cells - below) / (above - below)).nan_to_num(float(right))
    return ((knot + part) * _GAP - REACH).clamp(-REACH - 1, REACH + 1)


def telling_season(values: Tensor, seen: Tensor, clock: Tensor) -> int:
    """The season whose places say most about the ranks, and about which cells are at the floor."""
    ordered = values.T.contiguous()
    ranks = torch.searchsorted(ordered.sort().values, ordered).T.float()
    signs = torch.cat([ranks, (ranks == 0).float()], 1)
    seen = seen.repeat(1, 2)
    signs = (signs - signs.mean(0)) / signs.std(0).clamp(min=1e-9) * seen
    best, explained = -1, torch.zeros(signs.shape[1])
    for season, places in enumerate(clock.T[:-1]):
        count = int(places.max()) + 1
        if count <= min(_MOST_PLACES, len(values) // _LEAST_CYCLES):
            means = group_means(signs, seen, places, count)
            share = means[places].square().mean(0) - count / len(values)
            if (share - explained).max() > 5 * _WORTH_A_SEASON or (
                share - explained
            ).mean() > _WORTH_A_SEASON:
                best, explained = season, share
    return best
