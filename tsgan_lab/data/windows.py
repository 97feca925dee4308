"""The series as tensors, and the batches of windows that are gathered from it.

Values are in model space, that is, after the transforms. An origin is the row number of the first
step to be predicted: its history is the rows before it.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import torch
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.randomness import integers

Purpose = Literal["paths", "conditioning", "validation"]


@dataclass(frozen=True)
class Shape:
    """The sizes of the data, which a network is built from. They are saved with the model.

    Attributes:
        columns: The number of columns that are drawn jointly; for a collection, of one member.
        context: The rows of history to read.
        horizon: The steps ahead to train for.
        seasons: The seasons' lengths in steps, shortest first.
        train_rows: The number of training rows; for a collection, that of its longer members.
        context_given: False if `context` is only a default, which a network may exceed.
        calendar: The number of calendar features. They come first in `History.features`.
        known: The width of `History.features`: the calendar, known covariates and attributes.
        past: The number of covariates that are known only up to the origin.
        members: The number of series in a collection; 0 if the data is no collection.
        attributes: The number of features that encode a member's attributes. They come last.
        cycles: Like `seasons`, but a calendar cycle counts if the rows hold it only once.
        spare_rows: The number of validation rows, which a refit adds to the training rows.
        conditions: For a critic: how many its generator has, if that is a `ConditionalGenerator`.
        yearly: The positions of the calendar features that tell the time of year.
        holiday: The position of the one that flags holidays; None without `data.holidays`.

    Examples:
        >>> shape = Shape(columns=2, context=48, horizon=24)
        >>> layer = torch.nn.Linear(shape.context * shape.columns, shape.horizon * shape.columns)
    """

    columns: int
    context: int
    horizon: int
    seasons: tuple[int, ...] = ()
    train_rows: int = 0
    context_given: bool = True
    calendar: int = 0
    known: int = 0
    past: int = 0
    members: int = 0
    attributes: int = 0
    cycles: tuple[int, ...] = ()
    spare_rows: int = 0
    conditions: int = 0
    yearly: tuple[int, ...] = ()
    holiday: int | None = None


@dataclass(frozen=True)
class Members:
    """The members of a collection that a batch holds at each origin. They come in chunks.

    Attributes:
        groups: [member, text attribute]: a number for each level, which no other level has.
        levels: How many such numbers the whole collection has.
        shared: The same dictionary for every chunk of one draw. Noise that members share is put
            here by the first chunk, and found here by the others.
    """

    groups: Tensor
    levels: int
    shared: dict[Any, Any]

    def part(self, key: int) -> "Members":
        """For one part of a draw, such as some of its paths, which has shared noise of its own."""
        return replace(self, shared=self.shared.setdefault(key, {}))


@dataclass(frozen=True)
class History:
    """Everything that is known at a batch of origins: the input of `Sampler.sample`.

    Attributes:
        values: [batch, context, column]. A gap holds the last observed value, or else 0.
        mask: [batch, context, column]; True where a value is observed.
        past: [batch, context, past covariate], standardised.
        origins: [batch]: the row of `features` that belongs to each first step ahead.
        features: [row, feature]: all that is known in advance (see `Shape.known`), in one table
            for the whole batch. It reaches one trained horizon past the last step asked for.
        dates: [row, code], aligned with `features`, for daily data: see `date_codes`.
        clock: [row, season + 1], aligned with `features`: see `clock_of`.
        columns: For a `columnwise` sampler, which of its columns these are; None for all.
        events: [row, 2 + kind], aligned with `features`, for dated rows: see `event_codes`.
        members: For a forecast of a collection, whose batch is origin × member.
        purpose: What the draws are for, which a sampler may ignore. "conditioning" on known cells
            takes them to have a Gaussian copula. "validation" scores each step's distribution
            again and again in training, so a cheaper approximation will do.

    Examples:
        >>> last_row = history.values[:, -1]  # [batch, column]
        >>> first_step_features = history.features[history.origins]  # [batch, feature]
    """

    values: Tensor
    mask: Tensor
    past: Tensor
    origins: Tensor
    features: Tensor
    dates: Tensor | None = None
    clock: Tensor | None = None
    columns: Tensor | None = None
    events: Tensor | None = None
    members: Members | None = None
    purpose: Purpose = "paths"


@dataclass(frozen=True)
class Batch:
    """Training windows: histories, and the rows that followed them.

    Attributes:
        history: What was known at each origin.
        target: [batch, horizon, column], with gaps filled as in the history.
        mask: [batch, horizon, column]; True where observed. Only those cells may enter a loss.

    Examples:
        >>> errors = batch.target - batch.history.values[:, -1:]  # of the naive forecast
        >>> loss = errors[batch.mask].abs().mean()
    """

    history: History
    target: Tensor
    mask: Tensor


@dataclass(frozen=True)
class Series:
    """A whole series in model space, from which histories and batches are gathered.

    A collection's members lie end to end, and no training window spans two of them.

    Attributes:
        values: [row, column]. A gap holds the last observed value, or else 0.
        mask: [row, column]; True where a value is observed.
        features: [row, feature], as in `History`. It may run past the last row of `values`.
        past: [row, past covariate].
        starts: [row]: for a collection, the first row of the member that each row belongs to.
        dates: As in `History`.
        clock: As in `History`.
        events: As in `History`.
        times: [row]: for a collection, each row's place on the members' common time axis.
        groups: [row, text attribute]: for a collection, as in `Members`.

    Examples:
        >>> series = Series.of(torch.arange(100.0)[:, None])
        >>> len(series)
        100
    """

    values: Tensor
    mask: Tensor
    features: Tensor
    past: Tensor
    starts: Tensor | None = None
    dates: Tensor | None = None
    clock: Tensor | None = None
    events: Tensor | None = None
    times: Tensor | None = None
    groups: Tensor | None = None
    _origins: dict[tuple[int, int], Tensor] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls, values: Tensor, features: Tensor | None = None, past: Tensor | None = None
    ) -> "Series":
        """Make a series from values with gaps.

        Args:
            values: [row, column], with NaN for gaps.
            features: [row, feature], without gaps. By default there are none.
            past: [row, past covariate], with NaN for gaps. By default there are none.

        Returns:
            The series, with its gaps filled forward and marked in `mask`.
        """
        nothing = values.new_zeros(len(values), 0)
        return cls(
            fill_forward(values),
            ~values.isnan(),
            nothing if features is None else features,
            nothing if past is None else fill_forward(past),
        )

    def __len__(self) -> int:
        return len(self.values)

    def to(self, device: torch.device | str) -> "Series":
        """Move the series to a device.

        Args:
            device: A torch device, or its name.

        Returns:
            A series with every tensor on that device.
        """
        values, mask, features, past = (
            table.to(device) for table in (self.values, self.mask, self.features, self.past)
        )
        optional = self.starts, self.dates, self.clock, self.events, self.times, self.groups
        extras = (None if table is None else table.to(device) for table in optional)
        return Series(values, mask, features, past, *extras)

    def history(self, origins: Tensor, context: int) -> History:
        """Gather the rows before each origin.

        Args:
            origins: [batch], row numbers up to `len(self)`.
            context: The number of rows. Those before the series or member begins count as gaps.

        Returns:
            The histories.

        Examples:
            >>> series.history(torch.tensor([10]), context=3).values.flatten()
            tensor([7., 8., 9.])
        """
        tables, first = (self.values, self.mask, self.past), self.first_rows(origins)
        if origins.is_cpu and 0 < context <= len(self) and (origins - context >= first).all():
            # Whole windows are copied as blocks, which is several times faster than row by row.
            windows = (table.unfold(0, context, 1).mT for table in tables)
            values, mask, past = (each.index_select(0, origins - context) for each in windows)
        else:
            rows = origins[:, None] + torch.arange(-context, 0, device=origins.device)
            values, mask, past = (_gather(table, rows.maximum(first[:, None])) for table in tables)
            mask = mask & (rows >= first[:, None])[..., None]
        return History(values, mask, past, origins, self.features, **self.codes())

    def codes(self, rows: Tensor | slice = slice(None)) -> dict[str, Any]:
        """Gather the integer codes of the calendar.

        Args:
            rows: Row numbers. By default all.

        Returns:
            `dates`, `clock` and `events` at these rows, by name.
        """
        tables = {"dates": self.dates, "clock": self.clock, "events": self.events}
        return {name: None if table is None else table[rows] for name, table in tables.items()}

    def first_rows(self, origins: Tensor) -> Tensor:
        """Find where each origin's member of a collection begins.

        Args:
            origins: Row numbers, of any shape.

        Returns:
            Row numbers of the same shape; all 0 if the series is no collection.
        """
        if self.starts is None:
            return torch.zeros_like(origins)
        return self.starts[origins.clamp(max=len(self) - 1)]

    def members(self) -> tuple[Tensor, Tensor]:
        """Locate the members of a collection. Any other series is one member.

        Returns:
            Each member's first row [member], and the member that each row belongs to [row].
        """
        rows = torch.arange(len(self), device=self.values.device)
        return self.first_rows(rows).unique(return_inverse=True)

    def batch(self, origins: Tensor, context: int, horizon: int) -> Batch:
        """Gather a training window at each origin.

        Args:
            origins: [batch], row numbers up to `len(self) - horizon`.
            context: The number of rows of history.
            horizon: The number of rows of the target, which begins at the origin.

        Returns:
            The windows.

        Examples:
            >>> series.batch(torch.tensor([10]), context=3, horizon=2).target.flatten()
            tensor([10., 11.])
        """
        rows = origins[:, None] + torch.arange(horizon, device=origins.device)
        history = self.history(origins, context)
        return Batch(history, _gather(self.values, rows), _gather(self.mask, rows))

    def step_size(self) -> Tensor:
        """The typical change in one step: √mean((x(t) − x(t − 1))²), over the observed rows t.

        After a gap, x(t − 1) is the last observed value.

        Returns:
            [column]; 1 for a constant column.
        """
        changes = torch.where(self.mask[1:], self.values.diff(dim=0), 0.0)
        size = (changes.square().sum(0) / self.mask[1:].sum(0).clamp(min=1)).sqrt()
        return torch.where(size > 1e-6, size, 1.0)

    def past_persistence(self) -> Tensor:
        """[past covariate]: the autocorrelation at lag 1, clipped to [0, 1]."""
        lagged = (self.past[1:] * self.past[:-1]).sum(0)
        return (lagged / self.past.square().sum(0).clamp_min(1e-12)).clamp(0, 1)

    def origins(self, context: int, horizon: int) -> Tensor:
        """List the origins that can be trained on. The result is cached.

        Args:
            context: The number of rows of history.
            horizon: The number of rows of the target.

        Returns:
            Every origin whose window lies within one member and has an observed target value.

        Raises:
            TsganError: If there is none.

        Examples:
            >>> series.origins(context=95, horizon=3)
            tensor([95, 96, 97])
        """
        if (context, horizon) not in self._origins:
            observed_before = torch.nn.functional.pad(self.mask.any(1).cumsum(0), (1, 0))
            end = max(context, len(self) - horizon + 1)
            inside = torch.arange(context, end).to(self.mask.device)
            usable = inside[observed_before[inside + horizon] > observed_before[inside]]
            usable = usable[self.first_rows(usable + horizon - 1) <= usable - context]
            if len(usable) == 0:
                raise TsganError(
                    f"The {len(self)} training rows hold no window of {context} + {horizon} rows "
                    "with an observed target. Give more rows, or lower data.context."
                )
            self._origins[context, horizon] = usable
        return self._origins[context, horizon]

    def random_batch(self, size: int, context: int, horizon: int, rng: torch.Generator) -> Batch:
        """Draw training windows uniformly from `origins(context, horizon)`, with replacement.

        Args:
            size: The number of windows.
            context: The number of rows of history.
            horizon: The number of rows of the target.
            rng: The source of randomness.

        Returns:
            The windows.

        Raises:
            TsganError: If the series holds no usable window.

        Examples:
            >>> series.random_batch(32, context=24, horizon=6, rng=torch.Generator()).target.shape
            torch.Size([32, 6, 1])
        """
        return self.batch(self.random_origins(size, context, horizon, rng), context, horizon)

    def random_origins(self, size: int, context: int, horizon: int, rng: torch.Generator) -> Tensor:
        """The origins [size] of `random_batch`."""
        usable = self.origins(context, horizon)
        return usable[integers(len(usable), (size,), usable, rng)]


Table = TypeVar("Table", Series, History)


def without_effect(series: Series, effect: Tensor) -> Series:
    """The series less `effect` [row, column]. A gap holds the last residual before it."""
    residuals = (series.values - effect).where(series.mask, torch.nan)
    return replace(series, values=fill_forward(residuals))


def with_gaps(table: Table, cells: Tensor) -> Table:
    """A series or a history in which these `cells` of its values are gaps too."""
    if not cells.any():
        return table
    mask = table.mask & ~cells
    # Earlier gaps stay as they are, since one at the very start may hold an older value.
    stale = ~mask & (cells.cumsum(-2) > 0)
    values = table.values.masked_fill(stale, torch.nan).movedim(-2, 0)
    filled = fill_forward(values.flatten(1)).view(values.shape).movedim(0, -2)
    return replace(table, values=filled, mask=mask)


def fill_forward(values: Tensor) -> Tensor:
    """Replace each NaN in [row, column] by the last observed value, or by 0 if there is none.

    Nothing is filled from later rows, so no history leaks the future.
    """
    gaps = values.isnan()
    if not gaps.any():
        return values
    return values.gather(0, last_true(~gaps).clamp_(min=0)).nan_to_num(0.0)


def last_true(flags: Tensor) -> Tensor:
    """For flags […, row, column]: the last row up to each at which the flag is set, or else −1."""
    count = flags.shape[-2]
    rows = torch.arange(count, device=flags.device, dtype=torch.int32)[:, None]
    last = torch.where(flags, rows, -1)
    if flags.device.type == "cpu":
        return last.cummax(-2).values.long()
    # The same running maximum by doubling, since Apple's GPU has no `cummax` before torch 2.8.
    for lag in (2**power for power in range((count - 1).bit_length())):
        last[..., lag:, :] = last[..., lag:, :].maximum(last[..., :-lag, :])
    return last.long()


def _gather(table: Tensor, rows: Tensor) -> Tensor:
    return table.index_select(0, rows.flatten()).view(*rows.shape, table.shape[1])
