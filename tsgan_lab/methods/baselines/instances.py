"""Batches of forecasting instances, and a sampler that draws them from the training rows."""

from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from tsgan_lab.data.events import CLOCK
from tsgan_lab.data.windows import History, Series
from tsgan_lab.randomness import uniform

_CHUNK_CELLS = 16_384  # instances × leads; small enough for the features to stay in cache
_ORIGIN_COST = 8  # an instance's features at the origin count as this many leads
# A series twice the size is drawn 2^this times as often. Errors that are summed in the data's
# units would ask for 1, and errors relative to each series for 0.
_SIZE_EXPONENT = 0.4
_SIZE_RANGE = (0.03, 300)  # times the median size, so that no series vanishes or takes over


def instances_per_chunk(leads: int, group_size: int) -> int:
    return max(1, _CHUNK_CELLS // (leads + _ORIGIN_COST) // group_size) * group_size


@dataclass(frozen=True)
class Movable:
    """A dataclass of tensors, or of other such classes."""

    def to(self, device: torch.device) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: part.to(device) for name, part in parts.items()})


@dataclass(frozen=True)
class InstanceBatch(Movable):
    """Instances as positions in shared tables, so that no history is copied.

    The columns of a group follow one another. Rows are addressed by their offset from the origin:
    −1 is the last row of the history, and 0 the first lead.
    """

    values: Tensor  # [series, row], NaN for gaps; a series here is one column of one history
    profile: Tensor  # [column or 1, time], the seasonal profile
    features: Tensor  # [time, known feature]
    past: Tensor  # [history, row, past covariate]
    summer_time: Tensor  # [time]: the steps by which the local clock is ahead; empty if it never is
    # The rest is [instance].
    series: Tensor
    rows: Tensor  # the origin in `values` and `past`
    times: Tensor  # the origin in `profile` and `features`
    first: Tensor  # the first row that it may read
    columns: Tensor  # which of the model's columns it is
    fallback: Tensor  # its level, should the rows that it reads all be gaps

    @classmethod
    def of(cls, history: History, horizon: int) -> tuple[Self, Tensor]:
        """An instance for each origin and column of `history`, with a profile of 0.

        Also returns the rows of the history's features that their tables hold.
        """
        (batch, context, width), device = history.values.shape, history.values.device
        first = int(history.origins.min()) - context
        rows = torch.arange(first, int(history.origins.max()) + horizon, device=device)
        rows = rows.clamp(0, len(history.features) - 1)
        values, observed = (table.mT.flatten(0, 1) for table in (history.values, history.mask))
        columns = torch.arange(width, device=device) if history.columns is None else history.columns
        series = torch.arange(len(values), device=device)
        return cls(
            values=values.where(observed, torch.nan).contiguous(),
            profile=values.new_zeros(1, len(rows)),
            features=history.features[rows],
            past=history.past,
            summer_time=summer_time(history.events, rows),
            series=series,
            rows=torch.full_like(series, context),
            times=(history.origins - first).repeat_interleave(width),
            first=torch.zeros_like(series),
            columns=columns.expand(batch, width).flatten(),
            # A gap in a `History` holds the last value before it, however long ago; or else 0.
            fallback=values[:, -1],
        ), rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | Tensor) -> "InstanceBatch":
        own = ("series", "rows", "times", "first", "columns", "fallback")
        return replace(self, **{name: getattr(self, name)[which] for name in own})

    def values_at(self, offsets: Tensor, stop: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The values, with 0 for gaps, and 1 where observed: each [instance, offset].

        Rows before `first`, and from `stop` on, are gaps. Masks are floats throughout, because on
        a CPU comparing and selecting cost ten times as much as multiplying.
        """
        cells = _take(self.values, self.series, self.rows, offsets)
        observed = (offsets.float() + (self.rows - self.first + 1)[:, None].float()).clamp_(0, 1)
        if stop is not None:
            observed *= ((stop - self.rows)[:, None] - offsets).clamp_(0, 1)
        observed *= 1 - (cells * 0).nan_to_num_(1)  # 0 where the cell is NaN
        return cells.nan_to_num_().mul_(observed), observed

    def cells_at(self, offsets: Tensor) -> Tensor:
        """The values [instance, offset], with NaN for gaps and before `first`."""
        cells = _take(self.values, self.series, self.rows, offsets)
        return cells.masked_fill_(offsets < (self.first - self.rows)[:, None], torch.nan)

    def same_time(self, rows: Tensor, lags: Tensor, seasons: Tensor) -> Tensor:
        """The offsets [instance or none, lag, row] with the local time of `rows`, `lags` earlier.

        Each lag is a multiple of its season. For a row ahead, it counts from the first cycle.
        """
        offsets = rows.where(rows < 0, rows % seasons[:, None]) - lags[:, None]
        if len(self.summer_time) == 0:
            return offsets
        now, then = (
            self.summer_time[(self.times[:, None, None] + at).clamp_(0, len(self.summer_time) - 1)]
            for at in (rows, offsets)
        )
        offsets = offsets + now - then
        return offsets.where(offsets < 0, offsets - seasons[:, None])

    def profile_at(self, offsets: Tensor) -> Tensor:
        """[instance, offset]."""
        return _take(self.profile, self.columns % len(self.profile), self.times, offsets)

    def known_at(self, offsets: Tensor) -> Tensor:
        """[instance, offset, known feature]."""
        rows = (self.times[:, None] + offsets).clamp_(0, len(self.features) - 1)
        known = self.features.index_select(0, rows.flatten())
        return known.view(*rows.shape, self.features.shape[1])

    def past_at(self, offsets: Tensor) -> Tensor:
        """[instance, offset × past covariate]."""
        rows = (self.rows[:, None] + offsets).maximum(self.first[:, None])
        histories = self.series // (len(self.values) // len(self.past))
        return self.past[histories[:, None], rows].flatten(1)

    def from_ages(self, ages: Tensor) -> "InstanceBatch":
        """Each instance in turn, from each of these numbers of rows before its origin."""
        copies = self[torch.arange(len(self), device=ages.device).repeat_interleave(len(ages))]
        back = ages.repeat(len(self))
        return replace(copies, rows=copies.rows - back, times=copies.times - back)

    def repeated(self, paths: int) -> "InstanceBatch":
        """A copy for each path, path by path. Each instance must have a series of its own."""
        device = self.rows.device
        return replace(
            self[torch.arange(len(self), device=device).repeat(paths)],
            values=self.values.repeat(paths, 1),
            past=self.past.repeat(paths, 1, 1),
            series=torch.arange(paths * len(self), device=device),
        )

    def advanced(self, values: Tensor, past: Tensor) -> "InstanceBatch":
        """After more `values` [series, step] and `past`. Each origin must end its table."""
        steps, context = values.shape[1], self.values.shape[1]
        return replace(
            self,
            values=torch.cat([self.values, values], 1)[:, -context:].contiguous(),
            past=torch.cat([self.past, past], 1)[:, -context:].contiguous(),
            times=self.times + steps,
        )


def summer_time(events: Tensor | None, rows: Tensor | slice) -> Tensor:
    """`InstanceBatch.summer_time` at these rows of `History.events`."""
    if events is None:
        return torch.zeros(0, dtype=torch.long)
    ahead = events[rows, CLOCK]
    return ahead if ahead.diff().any() else ahead[:0]


def _take(table: Tensor, series: Tensor, rows: Tensor, offsets: Tensor) -> Tensor:
    """table[series, rows + offsets]. Beyond a series' ends it gives cells that must be masked."""
    cells = (series * table.shape[1] + rows).int()[:, None] + offsets.int()
    taken = table.flatten().index_select(0, cells.clamp_(0, table.numel() - 1).flatten())
    return taken.view(cells.shape)


@dataclass(frozen=True)
class InstanceSampler(Movable):
    """Draws training instances from segments: the rows in which one group of one member has values.

    A segment's probability is proportional to √length · size^0.4, where its size is its mean
    absolute change. Within it, the density of origins rises linearly from ½ to 1½.
    """

    tables: InstanceBatch  # with no instance yet
    # The rest is [segment].
    column: Tensor  # its first
    start: Tensor  # its first row with a value
    stop: Tensor  # the row after its last
    mean_change: Tensor  # [segment, column of the group]
    cumulative_probability: Tensor

    @classmethod
    def of(cls, train: Series, profile: Tensor, group_size: int) -> "InstanceSampler":
        """`profile` is the seasonal profile of the training rows, [row, column or 1]."""
        rows, columns = train.values.shape
        first_rows, member = train.members()

        def by_member(table: Tensor, reduction: str, initial: float) -> Tensor:
            total = table.new_full((len(first_rows), table.shape[1]), initial)
            return total.scatter_reduce_(0, member[:, None].expand_as(table), table, reduction)

        observed = train.mask.view(rows, -1, group_size).any(2)
        row = torch.arange(rows).int()[:, None]
        start = by_member(row.where(observed, rows), "amin", rows).flatten().long()
        stop = by_member((row + 1).where(observed, 0), "amax", 0).flatten().long()

        changes = train.values.diff(dim=0, prepend=train.values[:1]).abs_()
        # Neither a member's first row nor a segment's is a change.
        changes[first_rows] = 0
        changes[start.clamp(max=rows - 1), torch.arange(len(start)) % (columns // group_size)] = 0
        counts = by_member(train.mask.float(), "sum", 0).clamp(min=1)
        mean_change = (by_member(changes, "sum", 0) / counts).view(-1, group_size)

        size = mean_change[:, 0] / mean_change[:, 0].median().clamp(min=1e-30)
        odds = (stop - start - 1).clamp(min=0).sqrt() * size.clamp(*_SIZE_RANGE) ** _SIZE_EXPONENT
        cumulative = odds.double().cumsum(0)
        none = torch.zeros(0, dtype=torch.long)
        tables = InstanceBatch(
            train.values.where(train.mask, torch.nan).T.contiguous(),
            profile.T.contiguous(),
            train.features[:rows],
            train.past[None],
            summer_time(train.events, slice(rows)),
            *(none, none, none, none, none, none.float()),
        )
        column = torch.arange(0, columns, group_size).repeat(len(first_rows))
        probability = (cumulative / cumulative[-1]).float().nan_to_num(1)
        return cls(tables, column, start, stop, mean_change, probability)

    @property
    def group_size(self) -> int:
        return self.mean_change.shape[1]

    @property
    def origins(self) -> int:
        return int((self.stop - self.start - 1).clamp(min=0).sum())

    def draw(self, count: int, rng: torch.Generator, warm_up: int) -> tuple[Tensor, Tensor]:
        """The segment and the row of `count` origins, stratified from early to late.

        Each has `warm_up` rows before it, or a quarter of its segment if that is less.
        """
        cumulative = self.cumulative_probability
        jitter, pick = uniform((2, count), cumulative, rng)
        level = (torch.arange(count, device=pick.device) + jitter) / count
        share = (1 + 8 * level).sqrt() * 0.5 - 0.5  # the inverse CDF of the density ½ + x
        segments = torch.searchsorted(cumulative, pick, right=True).clamp_(max=len(cumulative) - 1)
        start, stop = self.start[segments], self.stop[segments]
        earliest = start + ((stop - start) // 4).clamp(1, warm_up)
        return segments, (earliest + (share * (stop - earliest)).long()).minimum(stop - 1)

    def at(self, segments: Tensor, rows: Tensor) -> InstanceBatch:
        """The instances of these origins: one for each column of the group."""
        size = self.group_size
        columns = (self.column[segments, None] + torch.arange(size, device=rows.device)).flatten()
        rows, first = (each.repeat_interleave(size) for each in (rows, self.start[segments]))
        return replace(
            self.tables,
            series=columns,
            rows=rows,
            times=rows,
            first=first,
            columns=columns,
            fallback=self.mean_change.new_zeros(len(rows)),
        )

    def targets(
        self, instances: InstanceBatch, segments: Tensor, leads: Tensor
    ) -> tuple[Tensor, Tensor]:
        """As `InstanceBatch.values_at`, up to the end of each segment."""
        return instances.values_at(leads, self.stop[segments].repeat_interleave(self.group_size))
