"""The series as one tensor, and batches gathered from it by index."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.randomness import integers


@dataclass(frozen=True)
class Shape:
    """What a network may know of the data when it is built. It is saved with the model."""

    columns: int
    context: int
    horizon: int
    seasons: tuple[int, ...] = ()  # in steps, shortest first
    train_rows: int = 0
    context_given: bool = True  # False if `context` is only a default, which a network may exceed
    calendar: int = 0  # the first features that are known in advance
    known: int = 0  # all that are known in advance: the calendar, then covariates
    past: int = 0  # covariates known only up to the origin
    members: int = 0  # series in a collection, each with `columns` values; 0 for one series
    attributes: int = 0  # the last of the known features, which are constant for each member
    cycles: tuple[int, ...] = ()  # `seasons`, and those of the calendar that the rows hold but once
    spare_rows: int = 0  # validation rows, which a refit adds to the training rows


@dataclass(frozen=True)
class History:
    """All that is known at a batch of origins, in model space. An origin is the first row ahead."""

    values: Tensor  # [batch, context, column]; a gap holds the last observed value, or else 0
    mask: Tensor  # like values; True where observed
    past: Tensor  # [batch, context, past covariate]
    origins: Tensor  # [batch], rows of `features`
    # The calendar and the known covariates, [row, feature], shared by the batch. Rows reach one
    # trained horizon past the last step asked for.
    features: Tensor
    dates: Tensor | None = None  # [row, code] beside `features`, for daily data: see `date_codes`
    clock: Tensor | None = None  # [row, phase] beside `features`: see `clock_of`
    columns: Tensor | None = None  # which of a `columnwise` sampler's columns these are; None: all


@dataclass(frozen=True)
class Batch:
    history: History
    target: Tensor  # [batch, horizon, column], filled like the history
    mask: Tensor  # like target; only True cells may enter a loss


@dataclass(frozen=True)
class Series:
    """A transformed series. `features` may run past the last row of `values`.

    A collection's members lie end to end, and no batch holds rows of two of them.
    """

    values: Tensor  # [row, column]
    mask: Tensor  # [row, column]
    features: Tensor  # [row, known feature]
    past: Tensor  # [row, past covariate]
    starts: Tensor | None = None  # [row], the first row of each row's member in a collection
    dates: Tensor | None = None  # as in `History`
    clock: Tensor | None = None
    _origins: dict[tuple[int, int], Tensor] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls, values: Tensor, features: Tensor | None = None, past: Tensor | None = None
    ) -> "Series":
        """From values [row, column] with NaN for gaps."""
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
        values, mask, features, past = (
            table.to(device) for table in (self.values, self.mask, self.features, self.past)
        )
        extras = (
            None if t is None else t.to(device) for t in (self.starts, self.dates, self.clock)
        )
        return Series(values, mask, features, past, *extras)

    def history(self, origins: Tensor, context: int) -> History:
        rows = origins[:, None] + torch.arange(-context, 0, device=origins.device)
        tables = self.values, self.mask, self.past
        first = self.first_rows(origins)[:, None]
        values, mask, past = (_gather(table, rows.maximum(first)) for table in tables)
        mask = mask & (rows >= first)[..., None]
        return History(values, mask, past, origins, self.features, self.dates, self.clock)

    def first_rows(self, origins: Tensor) -> Tensor:
        """Where each origin's series, or its member of a collection, begins."""
        if self.starts is None:
            return torch.zeros_like(origins)
        return self.starts[origins.clamp(max=len(self) - 1)]

    def members(self) -> tuple[Tensor, Tensor]:
        """Each member's first row [member], and the member that each row belongs to [row].

        A series that is no collection is one member.
        """
        rows = torch.arange(len(self), device=self.values.device)
        return self.first_rows(rows).unique(return_inverse=True)

    def batch(self, origins: Tensor, context: int, horizon: int) -> Batch:
        rows = origins[:, None] + torch.arange(horizon, device=origins.device)
        history = self.history(origins, context)
        return Batch(history, _gather(self.values, rows), _gather(self.mask, rows))

    def step_size(self) -> Tensor:
        """Each column's root mean square change from one row to the next observed one."""
        changes = torch.where(self.mask[1:], self.values.diff(dim=0), 0.0)
        size = (changes.square().sum(0) / self.mask[1:].sum(0).clamp(min=1)).sqrt()
        return torch.where(size > 1e-6, size, 1.0)

    def origins(self, context: int, horizon: int) -> Tensor:
        """Every origin whose window fits and has an observed value to predict."""
        if (context, horizon) not in self._origins:
            seen = torch.nn.functional.pad(self.mask.any(1).cumsum(0), (1, 0))
            fitting = torch.arange(context, max(context, len(self) - horizon + 1)).to(seen.device)
            usable = fitting[seen[fitting + horizon] > seen[fitting]]
            usable = usable[self.first_rows(usable + horizon - 1) <= usable - context]
            if len(usable) == 0:
                raise TsganError(
                    f"The {len(self)} training rows hold no window of {context} + {horizon} rows "
                    "with an observed target. Give more rows, or lower data.context."
                )
            self._origins[context, horizon] = usable
        return self._origins[context, horizon]

    def random_batch(self, size: int, context: int, horizon: int, rng: torch.Generator) -> Batch:
        usable = self.origins(context, horizon)
        return self.batch(usable[integers(len(usable), (size,), usable, rng)], context, horizon)


def fill_forward(values: Tensor) -> Tensor:
    """Fill gaps from the past alone, so that no history holds a later value."""
    gaps = values.isnan()
    if not gaps.any():
        return values
    rows = torch.arange(len(values), device=values.device, dtype=torch.int32)[:, None]
    last_seen = torch.where(gaps, 0, rows).cummax(0).values
    return values.gather(0, last_seen.long()).nan_to_num(0.0)


def _gather(table: Tensor, rows: Tensor) -> Tensor:
    return table.index_select(0, rows.flatten()).view(*rows.shape, table.shape[1])
