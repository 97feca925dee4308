"""A collection as a sampler sees it: one member's columns, with the members on another axis."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series
from tsgan_lab.randomness import stream

# Training sees fewer windows than this many rows hold, so more members would only cost memory.
_MOST_ROWS = 1_500_000


@dataclass(frozen=True)
class Wide:
    """Members side by side. The features of `series` are those that all of them share."""

    series: Series  # values [row, member × column], past [row, member or 1 × covariate]
    known: Tensor  # [row, member, covariate]: their own, if they have any
    codes: Tensor  # [member, attribute feature]
    own_past: bool

    def to(self, device: torch.device | str) -> "Wide":
        known, codes = self.known.to(device), self.codes.to(device)
        return replace(self, series=self.series.to(device), known=known, codes=codes)

    def stacked(self) -> Series:
        """For training: the members end to end, each from its first value to its last."""
        seen = self._by_member(self.series.mask).any(2).to(torch.uint8)
        first = seen.argmax(0)
        lengths = (len(seen) - seen.flip(0).argmax(0) - first) * seen.amax(0)
        order = torch.randperm(len(lengths), generator=stream(0))
        fitting = lengths[order].cumsum(0) - lengths[order] < _MOST_ROWS
        kept = order[fitting].sort().values
        members = kept.repeat_interleave(lengths[kept])
        starts = (lengths[kept].cumsum(0) - lengths[kept]).repeat_interleave(lengths[kept])
        rows = torch.arange(len(members)) - starts + first[members]
        values, mask, past = self._cells(rows, members)
        return Series(values, mask, self._features(rows, members), past, starts, *self._times(rows))

    def history(self, origins: Tensor, members: Tensor, context: int, ahead: int) -> History:
        """A batch of each origin with each member in turn."""
        series, device = self.series, origins.device
        rows = origins[:, None, None] + torch.arange(-context, 0, device=device)
        cells = self._cells(rows.clamp(min=0), members[:, None])
        values, mask, past = (table.flatten(0, 1) for table in cells)
        mask = mask & (rows >= 0).expand(-1, len(members), -1).flatten(0, 1)[..., None]
        if self.known.shape[2] + self.codes.shape[1] == 0:
            times = origins.repeat_interleave(len(members))
            return History(values, mask, past, times, series.features, series.dates, series.clock)
        # Each case gets its own stretch of features.
        rows = origins[:, None, None] + torch.arange(-context, ahead, device=device)
        rows = rows.clamp(0, len(series.features) - 1).expand(-1, len(members), -1)
        features = self._features(rows, members[:, None]).flatten(0, 2)
        times = torch.arange(len(values), device=device) * (context + ahead) + context
        return History(values, mask, past, times, features, *self._times(rows.flatten()))

    def _times(self, rows: Tensor) -> list[Tensor | None]:
        return [None if t is None else t[rows] for t in (self.series.dates, self.series.clock)]

    def _by_member(self, table: Tensor) -> Tensor:
        return table.unflatten(1, (len(self.codes), table.shape[1] // len(self.codes)))

    def _cells(self, rows: Tensor, members: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        series = self.series
        rows, members = torch.broadcast_tensors(rows, members)
        past = self._by_member(series.past)[rows, members] if self.own_past else series.past[rows]
        values, mask = self._by_member(series.values), self._by_member(series.mask)
        return values[rows, members], mask[rows, members], past

    def _features(self, rows: Tensor, members: Tensor) -> Tensor:
        rows, members = torch.broadcast_tensors(rows, members)
        parts = self.series.features[rows], self.known[rows, members], self.codes[members]
        return torch.cat(parts, -1)
