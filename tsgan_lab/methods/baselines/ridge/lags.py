"""Which rows of a history are read. All of it follows from the data's shape."""

from itertools import accumulate

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape

RECENT_LAGS = 24  # each of these is a regressor; older rows enter as means of blocks
FEW_VALUES = 8  # the fewest from which a history's own scale is believed
MOST_GROUPED_COLUMNS = 8  # up to here, columns get their own weights and read each other
_DENSE_LAGS = 128  # every row up to this lag is read; older ones are sampled
_SAMPLES = 24  # rows read of each older block, and pairs of rows for each season's change
# Every origin copies its whole context, so longer seasons are left to the profile.
_LONGEST_LAG, _LONGEST_LAG_OF_MANY_SERIES = 3000, 800
_LEAST_CONTEXT = 192
_MOST_CYCLES = (8, 4)  # of the shortest season and of the next, such as 8 days and 4 weeks
_ANCHOR_ROWS = 8  # unless there is a short season, of which the anchor averages one whole cycle
_HALF_LIFE = 32  # in rows, of the weights of recent changes and of the trend
_GOLDEN_RATIO = 0.618034


def group_size_of(shape: Shape) -> int:
    return shape.columns if shape.columns <= MOST_GROUPED_COLUMNS else 1


class Lags(nn.Module):
    """`offsets` lists every row that is read at the origin, in three parts.

    A season is a period, such as 24 rows, and a cycle is one repetition of it.

    - `history`: latest first. First the `dense` last rows, then samples of older blocks.
    - `cycle_anchors`: for each earlier cycle, the `anchor_rows` rows before the same time.
    - `seasonal_pairs`: for each season, some rows and then those a season before them.
    """

    offsets: Tensor  # negative
    weights: Tensor  # [history lag]: how many rows each stands for
    blocks: Tensor  # [history lag, block]: those weights within each block of older rows
    decay: Tensor  # [dense lag]: exponential weights
    cycle_lags: Tensor  # [cycle]: season × 1, season × 2, …, season by season
    cycle_seasons: Tensor  # [cycle]: the season of each

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.group_size = group_size_of(shape)
        many_series = shape.members > 0 or self.group_size < shape.columns
        rows = max(FEW_VALUES, shape.train_rows + shape.spare_rows)
        self.reach = reach = min(rows, _LONGEST_LAG_OF_MANY_SERIES if many_series else _LONGEST_LAG)
        # The last lead needs targets to learn from, which many series give sooner than one.
        self.span = max(1, min(shape.horizon, shape.train_rows * (3 if many_series else 2) // 4))

        # `Shape.cycles` has the seasons, and also those that the training rows hold only once.
        usable = [s for s in shape.cycles or shape.seasons if 1 < s < min(rows, _LONGEST_LAG)]
        self.seasons = usable[: len(_MOST_CYCLES)]
        limits = zip(self.seasons, _MOST_CYCLES, strict=False)
        counts = {n: max(1, min(most, reach // s)) for n, (s, most) in enumerate(limits)}
        cycles = [(self.seasons[n], k + 1) for n, count in counts.items() for k in range(count)]
        cycle_lags = torch.tensor([season * k for season, k in cycles], dtype=torch.long)
        stops = list(accumulate(counts.values()))
        self.cycles_of_season = list(map(slice, [0, *stops], stops))

        short_season = self.seasons and self.seasons[0] <= RECENT_LAGS
        self.anchor_rows = min(self.seasons[0] if short_season else _ANCHOR_ROWS, rows // 2)
        wanted = [_LEAST_CONTEXT, min(4 * self.span, reach), *(cycle_lags + RECENT_LAGS).tolist()]
        self.context = min(rows, max(wanted))
        self.dense = min(_DENSE_LAGS, self.context)
        self.recent = min(RECENT_LAGS, self.context // 2)

        history, weights, blocks = self._history_lags()
        parts = [history, (cycle_lags[:, None] + torch.arange(1, self.anchor_rows + 1)).flatten()]
        for season in self.seasons:
            some = _sampled_lags(0, max(_SAMPLES, min(season, self.dense)))
            parts.append(torch.cat([some, some + season]))
        stops = list(accumulate(map(len, parts)))
        self.history, self.cycle_anchors, *self.seasonal_pairs = map(slice, [0, *stops], stops)
        for name, table in {
            "offsets": -torch.cat(parts),
            "weights": weights,
            "blocks": blocks,
            "decay": 0.5 ** (torch.arange(self.dense) / _HALF_LIFE),
            "cycle_lags": cycle_lags,
            "cycle_seasons": torch.tensor([season for season, _ in cycles], dtype=torch.long),
        }.items():
            self.register_buffer(name, table, persistent=False)

    def _history_lags(self) -> tuple[Tensor, Tensor, Tensor]:
        """The lags, `weights` and `blocks`. Blocks double in reach, then treble once sampled."""
        lags, weights = torch.arange(1, self.dense + 1), torch.ones(self.dense)
        edges = [self.recent]
        while edges[-1] < self.context:
            edges.append(min(self.context, edges[-1] * (2 if edges[-1] < self.dense else 3)))
            if edges[-1] > self.dense:
                start, stop = max(edges[-2], self.dense), edges[-1]
                lags = torch.cat([lags, _sampled_lags(start, stop)])
                weights = torch.cat([weights, torch.full((_SAMPLES,), (stop - start) / _SAMPLES)])
        bounds = torch.tensor(edges)
        inside = (lags[:, None] > bounds[:-1]) & (lags[:, None] <= bounds[1:])
        return lags, weights, inside * weights[:, None]


def _sampled_lags(start: int, stop: int) -> Tensor:
    """Lags in (start, stop], one from each equal stretch.

    The golden ratio jitters them, so that they fall in step with no season.
    """
    strata = torch.arange(_SAMPLES)
    return start + 1 + ((strata + strata * _GOLDEN_RATIO % 1) * (stop - start) / _SAMPLES).long()
