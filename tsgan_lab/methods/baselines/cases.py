"""Forecasts to be made, as positions in shared tables, and the training rows that supply them."""

from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from tsgan_lab.data.windows import Series
from tsgan_lab.randomness import uniform

# A series twice the size is drawn 2^this times as often. Errors that are summed in the data's
# units would ask for 1, and errors relative to each series for 0.
_FAVOUR_LARGE = 0.4


@dataclass(frozen=True)
class Tensors:
    def to(self, device: torch.device) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: part.to(device) for name, part in parts.items()})


@dataclass(frozen=True)
class Cases(Tensors):
    """Each is one column from one origin. Columns that read each other follow one another."""

    values: Tensor  # [strip, row], NaN for gaps; a strip is one column of one history
    usual: Tensor  # [column or 1, time], the calendar's pattern
    features: Tensor  # [time, known feature]
    past: Tensor  # [history, row, past covariate]
    # The rest is [case].
    strips: Tensor
    rows: Tensor  # the origin in `values` and `past`
    times: Tensor  # the origin in `usual` and `features`
    first: Tensor  # the first row that it may read
    columns: Tensor  # of the model
    fallback: Tensor  # its level, should the rows that it reads all be gaps

    def part(self, which: slice | Tensor) -> "Cases":
        own = ("strips", "rows", "times", "first", "columns", "fallback")
        return replace(self, **{name: getattr(self, name)[which] for name in own})

    def read(self, offsets: Tensor, stop: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """[case, offset] twice: the values, with 0 for gaps; and 1 where there is no gap.

        Rows before `first`, and from `stop` on, are gaps. Masks are floats throughout, because on
        a CPU comparing and selecting cost ten times as much as multiplying.
        """
        cells = _take(self.values, self.strips, self.rows, offsets)
        seen = (offsets.float() + (self.rows - self.first + 1)[:, None].float()).clamp_(0, 1)
        if stop is not None:
            seen *= ((stop - self.rows)[:, None] - offsets).clamp_(0, 1)
        seen *= 1 - (cells * 0).nan_to_num_(1)
        return cells.nan_to_num_().mul_(seen), seen

    def pattern(self, offsets: Tensor) -> Tensor:
        return _take(self.usual, self.columns % len(self.usual), self.times, offsets)

    def known(self, offsets: Tensor) -> Tensor:
        """[case, offset, known feature]."""
        rows = (self.times[:, None] + offsets).clamp_(0, len(self.features) - 1)
        return self.features.index_select(0, rows.flatten()).view(
            *rows.shape, -1 if self.features.shape[1] else 0
        )

    def drivers(self, offsets: Tensor) -> Tensor:
        """[case, offset × past covariate]."""
        rows = (self.rows[:, None] + offsets).maximum(self.first[:, None])
        histories = self.strips // (len(self.values) // len(self.past))
        return self.past[histories[:, None], rows].flatten(1)


def _take(table: Tensor, strips: Tensor, rows: Tensor, offsets: Tensor) -> Tensor:
    cells = (strips * table.shape[1] + rows).int()[:, None] + offsets.int()
    taken = table.flatten().index_select(0, cells.clamp_(0, table.numel() - 1).flatten())
    return taken.view(cells.shape)


@dataclass(frozen=True)
class Tracks(Tensors):
    """The stretches of training rows in which a series, or a group of few columns, has values."""

    tables: Cases  # with no case yet
    column: Tensor  # [track], its first
    start: Tensor  # [track], its first row with a value
    stop: Tensor  # [track], the row after its last
    step_size: Tensor  # [track, column of the group]: the mean absolute change
    chance: Tensor  # [track], cumulative

    @classmethod
    def of(cls, train: Series, usual: Tensor, width: int) -> "Tracks":
        """`width` columns make a group: all of them, or one."""
        rows, columns = train.values.shape
        places = torch.arange(rows)
        members, member = train.first_rows(places).unique(return_inverse=True)
        values = train.values.where(train.mask, torch.nan)

        def by_member(table: Tensor, how: str, start: float) -> Tensor:
            total = table.new_full((len(members), table.shape[1]), start)
            return total.scatter_reduce_(0, member[:, None].expand_as(table), table, how)

        seen = train.mask.view(rows, -1, width).any(2)
        marks = places.int()[:, None]
        start = by_member(marks.where(seen, rows), "amin", rows).flatten().long()
        stop = by_member((marks + 1).where(seen, 0), "amax", 0).flatten().long()
        moves = train.values.diff(dim=0, prepend=train.values[:1]).abs_()
        moves[members] = 0
        moves[start.clamp(max=rows - 1), torch.arange(len(start)) % (columns // width)] = 0
        counts = by_member(train.mask.float(), "sum", 0).clamp(min=1)
        step_size = (by_member(moves, "sum", 0) / counts).view(-1, width)
        column = torch.arange(0, columns, width).repeat(len(members))

        size = step_size[:, 0] / step_size[:, 0].median().clamp(min=1e-30)
        size = size.clamp(0.03, 300) ** _FAVOUR_LARGE
        chance = ((stop - start - 1).clamp(min=0).sqrt() * size).double().cumsum(0)
        none = torch.zeros(0, dtype=torch.long)
        tables = (
            values.T.contiguous(),
            usual.T.contiguous(),
            train.features[:rows],
            train.past[None],
        )
        cases = Cases(*tables, none, none, none, none, none, none.float())
        return cls(
            cases, column, start, stop, step_size, (chance / chance[-1]).float().nan_to_num(1)
        )

    @property
    def origins(self) -> int:
        return int((self.stop - self.start - 1).clamp(min=0).sum())

    def draw(self, count: int, rng: torch.Generator, warm_up: int) -> tuple[Cases, Tensor]:
        """`count` origins with their groups' columns, later ones more often; and their tracks.

        Each has `warm_up` rows before it, unless its track is too short for that.
        """
        jitter, lot = uniform((2, count), self.chance, rng)
        # Evenly spread, since a long series has many origins and a small sample few.
        share = (torch.arange(count, device=lot.device) + jitter) / count
        share = (1 + 8 * share).sqrt() * 0.5 - 0.5  # a density that rises from ½ to 1½
        tracks = torch.searchsorted(self.chance, lot, right=True).clamp_(max=len(self.chance) - 1)
        start, stop = self.start[tracks], self.stop[tracks]
        earliest = start + ((stop - start) // 4).clamp(1, warm_up)
        rows = (earliest + (share * (stop - earliest)).long()).minimum(stop - 1)
        return self.at(tracks, rows), tracks

    def at(self, tracks: Tensor, rows: Tensor) -> Cases:
        width = self.step_size.shape[1]
        columns = (self.column[tracks, None] + torch.arange(width, device=rows.device)).flatten()
        rows, first = (each.repeat_interleave(width) for each in (rows, self.start[tracks]))
        return replace(
            self.tables,
            strips=columns,
            rows=rows,
            times=rows,
            first=first,
            columns=columns,
            fallback=self.chance.new_zeros(len(rows)),
        )

    def targets(self, cases: Cases, tracks: Tensor, leads: Tensor) -> tuple[Tensor, Tensor]:
        """As `Cases.read`, up to the end of each track."""
        return cases.read(leads, self.stop[tracks].repeat_interleave(self.step_size.shape[1]))
