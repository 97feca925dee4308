"""Which rows of history the direct forecasters read, and the regressors made of them."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape

RECENT = 24
LONGEST_LAG = 3000  # every origin copies this much history; longer seasons are the profile's job
FEW_COLUMNS = 8  # up to here, columns get their own weights and read each other
POINTS_PER_BLOCK = 12


@dataclass(frozen=True)
class Cases:
    """Forecasts to be made, each of one column from one origin, as positions in shared tables."""

    values: Tensor  # [row, column], standardised; a gap holds the profile plus the last anomaly
    mask: Tensor  # like values
    past: Tensor  # [row, past covariate]
    rows: Tensor  # [case], the origin in the three tables above
    profile: Tensor  # [time, column]
    features: Tensor  # [time, known feature]
    times: Tensor  # [case], the origin in the two tables above
    columns: Tensor  # [case]

    def at(self, origins: Tensor, columns: Tensor) -> "Cases":
        """Other cases of a whole series, in which rows and times are the same."""
        return replace(self, rows=origins, times=origins, columns=columns)

    def part(self, which: slice) -> "Cases":
        rows, times, columns = self.rows[which], self.times[which], self.columns[which]
        return replace(self, rows=rows, times=times, columns=columns)

    def value(self, offsets: Tensor) -> Tensor:
        """[case, *offsets.shape], as are the next three."""
        return self._cells(self.values, self.rows, offsets)

    def observed(self, offsets: Tensor) -> Tensor:
        return self._cells(self.mask, self.rows, offsets)

    def usual(self, offsets: Tensor) -> Tensor:
        return self._cells(self.profile, self.times, offsets)

    def anomaly(self, offsets: Tensor) -> Tensor:
        return self.value(offsets) - self.usual(offsets)

    def known(self, offsets: Tensor) -> Tensor:
        """[case, offset, known feature]."""
        return read_rows(self.features, self.times, offsets)

    def _cells(self, table: Tensor, origins: Tensor, offsets: Tensor) -> Tensor:
        width = table.shape[1]
        cells = (origins * width + self.columns)[:, None] + offsets.flatten() * width
        return table.flatten().index_select(0, cells.flatten()).view(len(origins), *offsets.shape)


def read_rows(table: Tensor, origins: Tensor, offsets: Tensor) -> Tensor:
    rows = origins[:, None] + offsets
    return table.index_select(0, rows.flatten()).view(*rows.shape, table.shape[1])


class Lags(nn.Module):
    """Regressors for anomalies (values less their profile), relative to the last anomaly.

    With all weights at zero the forecast is that anomaly carried along the profile, so shrinkage
    leads to a random walk rather than to a mean that the series may have left for good.
    """

    recent: Tensor
    blocks: Tensor
    seasonal: Tensor
    driver_lags: Tensor
    anomaly_range: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        rows = shape.train_rows or 4 * shape.context
        reach = max(2, rows // 4)
        self.shape = shape
        self.span = max(1, min(shape.horizon, rows // 3))  # leads that one pass draws
        self.cycles = _cycles(shape.seasons, reach)
        recent = min(RECENT, max(2, rows // 12))
        longest = max((season * count for season, count in self.cycles), default=0)
        self.context = max(longest + 4, min(reach, 8 * recent))

        near = set(range(1, recent + 1))
        near |= {season * count + back for season, count in self.cycles for back in (1, 2, 4)}
        edges = [recent]
        while edges[-1] < self.context:
            edges.append(min(2 * edges[-1], self.context))
        blocks = torch.zeros(len(edges) - 1, POINTS_PER_BLOCK)
        for block, start, stop in zip(blocks, edges, edges[1:], strict=False):
            block.copy_(torch.linspace(start + 1, stop, POINTS_PER_BLOCK))
        leads = torch.arange(self.span)
        seasonal = torch.zeros(self.span, len(self.cycles), dtype=torch.long)
        for place, (season, count) in enumerate(self.cycles):
            seasonal[:, place] = leads % season - season * count
        drivers = torch.arange(1, max(2, min(recent, 48 // max(1, shape.past))) + 1)
        for name, offsets in [
            ("recent", -torch.tensor(sorted(near))),
            ("blocks", -blocks.long()),
            ("seasonal", seasonal),
            ("driver_lags", -drivers),
        ]:
            self.register_buffer(name, offsets, persistent=False)
        self.register_buffer("anomaly_range", torch.zeros(2, shape.columns))

    @property
    def widths(self) -> tuple[int, int]:
        """The numbers of regressors in `at_origin` and in `at_leads`."""
        shape, cycles = self.shape, len(self.cycles)
        others = shape.columns * (len(self.recent[:4]) - 1) * (1 < shape.columns <= FEW_COLUMNS)
        shared = len(self.recent) + len(self.blocks) + shape.past * len(self.driver_lags) + others
        return shared + 1, 3 * cycles + 1 + bool(cycles) + 2 * (shape.known - shape.calendar)

    def at_origin(self, cases: Cases) -> Tensor:
        """[case, regressor]: what all leads share."""
        recent = cases.anomaly(self.recent)
        last = recent[:, :1]
        # Bounding the level keeps a fitted pull on it from growing exponentially in a long run.
        level = last.clamp(*self.anomaly_range[:, cases.columns, None])
        parts = [level, recent[:, 1:] - last, cases.anomaly(self.blocks).mean(2) - last]
        parts.append(read_rows(cases.past, cases.rows, self.driver_lags).flatten(1))
        if 1 < self.shape.columns <= FEW_COLUMNS:
            offsets = self.recent[:4]
            others = read_rows(cases.values, cases.rows, offsets)
            others = others - read_rows(cases.profile, cases.times, offsets)
            parts.append((others[:, 1:] - others[:, :1]).flatten(1))
        return torch.cat([*parts, torch.ones_like(last)], 1)

    def at_leads(self, cases: Cases, leads: Tensor) -> Tensor:
        """[case, lead, regressor]: the same time in earlier cycles, and what is known ahead."""
        before = self.recent[:1]
        same_time = self.seasonal[leads]
        around = torch.cat([same_time, same_time - 1, (same_time + 1).clamp_max(-1)], 1)
        usual = cases.usual(leads)[..., None]
        parts = [
            cases.anomaly(around) - cases.anomaly(before)[..., None],
            usual - cases.usual(before)[..., None],
            usual - cases.usual(same_time[:, :1]),
        ]
        if self.shape.known > self.shape.calendar:
            ahead = cases.known(torch.cat([before, leads]))[..., self.shape.calendar :]
            parts += [ahead[:, 1:], ahead[:, 1:] - ahead[:, :1]]
        return torch.cat(parts, 2)

    def carried(self, cases: Cases, leads: Tensor) -> Tensor:
        """[case, lead]: the forecast that the regression corrects."""
        return cases.usual(leads) + cases.anomaly(self.recent[:1])


def _cycles(seasons: tuple[int, ...], reach: int) -> list[tuple[int, int]]:
    """(season, cycles back) for each seasonal lag that the training rows can support."""
    seasons = tuple(season for season in seasons if season > 1)
    by_lag = {}
    for place, season in enumerate(seasons):
        for count in range(1, 5 if place else 9):
            always = place == 0 and count == 1
            if season * count <= (reach if always else min(reach, LONGEST_LAG)):
                by_lag[season * count] = (season, count)
    return [by_lag[lag] for lag in sorted(by_lag)]
