"""Reshape a collection for a sampler, which draws the columns of one member at a time.

For training the members are stacked along time. For sampling they go on the batch axis.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series
from tsgan_lab.randomness import stream

# Training draws fewer windows than this many rows offer, so more members would only cost memory.
_MAX_TRAINING_ROWS = 1_500_000


@dataclass(frozen=True)
class Wide:
    """A collection with its members side by side. `series.features` holds what they all share."""

    series: Series  # values [row, member × column], past [row, member or 1 × covariate]
    known: Tensor  # [row, member, covariate]: each member's own known covariates, if any
    codes: Tensor  # [member, attribute feature]
    own_past: bool  # True if each member has its own past covariates
    groups: Tensor  # [member, text attribute], as in `Members`

    def to(self, device: torch.device | str) -> "Wide":
        known, codes, groups = (table.to(device) for table in (self.known, self.codes, self.groups))
        return replace(self, series=self.series.to(device), known=known, codes=codes, groups=groups)

    def stacked(self) -> Series:
        """The members end to end, each from its first observed row to its last, for training.

        If they have too many rows together, a fixed random subset of the members is used.
        """
        observed = self._by_member(self.series.mask).any(2).to(torch.uint8)
        first = observed.argmax(0)
        lengths = (len(observed) - observed.flip(0).argmax(0) - first) * observed.amax(0)
        order = torch.randperm(len(lengths), generator=stream(0))
        within_limit = lengths[order].cumsum(0) - lengths[order] < _MAX_TRAINING_ROWS
        chosen = order[within_limit].sort().values
        members = chosen.repeat_interleave(lengths[chosen])
        starts = (lengths[chosen].cumsum(0) - lengths[chosen]).repeat_interleave(lengths[chosen])
        rows = torch.arange(len(members)) - starts + first[members]
        values, mask, past = self._cells(rows, members)
        features = self._features(rows, members)
        codes = self.series.codes(rows) | {"times": rows, "groups": self.groups[members]}
        return Series(values, mask, features, past, starts, **codes)

    def history(self, origins: Tensor, members: Tensor, context: int, ahead: int) -> History:
        """The histories of `members` at each origin. The batch axis is origin × member.

        Members with features of their own get them for `ahead` rows from the origin.
        """
        series, device = self.series, origins.device
        rows = origins[:, None, None] + torch.arange(-context, 0, device=device)
        cells = self._cells(rows.clamp(min=0), members[:, None])
        values, mask, past = (table.flatten(0, 1) for table in cells)
        mask = mask & (rows >= 0).expand(-1, len(members), -1).flatten(0, 1)[..., None]
        if self.known.shape[2] + self.codes.shape[1] == 0:
            times = origins.repeat_interleave(len(members))
            return History(values, mask, past, times, series.features, **series.codes())
        # The features differ by member, so each instance gets its own block of feature rows, and
        # its origin points into that block.
        rows = origins[:, None, None] + torch.arange(-context, ahead, device=device)
        rows = rows.clamp(0, len(series.features) - 1).expand(-1, len(members), -1)
        features = self._features(rows, members[:, None]).flatten(0, 2)
        times = torch.arange(len(values), device=device) * (context + ahead) + context
        return History(values, mask, past, times, features, **series.codes(rows.flatten()))

    def _by_member(self, table: Tensor) -> Tensor:
        return table.unflatten(1, (len(self.codes), table.shape[1] // len(self.codes)))

    def _cells(self, rows: Tensor, members: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The values, mask and past covariates at each (row, member); the two are broadcast."""
        series = self.series
        rows, members = torch.broadcast_tensors(rows, members)
        past = self._by_member(series.past)[rows, members] if self.own_past else series.past[rows]
        values, mask = self._by_member(series.values), self._by_member(series.mask)
        return values[rows, members], mask[rows, members], past

    def _features(self, rows: Tensor, members: Tensor) -> Tensor:
        """At each (row, member): the shared features, its known covariates, and its attributes."""
        rows, members = torch.broadcast_tensors(rows, members)
        parts = self.series.features[rows], self.known[rows, members], self.codes[members]
        return torch.cat(parts, -1)
