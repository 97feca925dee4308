"""The training rows, and the clock that places each of them in its seasons.

A clock is […, season + 1]: a row's position in each season, shortest first, and then its month.
"""

from dataclasses import dataclass, fields, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape

_SHORT_MEMBER = 1.5  # windows
_MAX_KEPT_ROWS = 8  # real ones, from which a saved model goes on
_UNPOOLED_KEPT_ROWS = 2  # of each member, in a model without a `Population`


@dataclass(frozen=True)
class Table:
    """A collection's members lie end to end. A single series is one member."""

    values: Tensor  # [row, column]
    observed: Tensor  # [row, column]
    clock: Tensor  # [row, season + 1]
    calendar: Tensor  # [row, feature]
    covariates: Tensor  # [row, known covariate]
    attributes: Tensor  # [row, attribute]
    members: Tensor  # [row]: the number of each row's member
    ages: Tensor  # [row]: the rows since its member's first
    times: Tensor  # [row]: its place on the members' common time axis
    levels: Tensor  # [row, text attribute]: a number for each level
    sizes: Tensor  # [row, column]: its member's, once a `Population` has found them; else 1
    pool: int = 0  # the fewest members behind a regime, once a `Population` has set it

    @classmethod
    def of(cls, train: Series, shape: Shape) -> "Table":
        assert train.clock is not None
        rows = len(train)
        calendar, attributes = split_features(train.features[:rows], shape)
        covariates = train.features[:rows, shape.calendar : shape.known - shape.attributes]
        first_rows, members = train.members()
        ages = torch.arange(rows) - first_rows[members]
        # A column without any value is drawn as the constant that its gaps hold.
        observed = train.mask | ~train.mask.any(0)
        return cls(
            train.values,
            observed,
            train.clock[:rows],
            calendar,
            covariates,
            attributes,
            members,
            ages,
            times=ages if train.times is None else train.times,
            levels=ages.new_zeros(rows, 0) if train.groups is None else train.groups,
            sizes=torch.ones(()).expand_as(train.values),
        )

    def of_members(self, chosen: Tensor) -> "Table":
        """The rows of the members that the mask `chosen` marks, who are numbered anew."""
        rows, names = chosen[self.members], [f.name for f in fields(self) if f.type is Tensor]
        table = replace(self, **{name: getattr(self, name)[rows] for name in names})
        observed = table.observed | ~table.observed.any(0)
        return replace(table, observed=observed, members=(chosen.cumsum(0) - 1)[table.members])

    @property
    def member_count(self) -> int:
        return int(self.members[-1]) + 1

    @property
    def relative_values(self) -> Tensor:
        return self.values / self.sizes

    @property
    def has_previous(self) -> Tensor:
        """[row]: False where a row begins a member."""
        return self.ages > 0

    def has_short_members(self, horizon: int) -> bool:
        """True if the members are about one window long, so that age says more than the season."""
        lengths = self.members.bincount()
        return len(lengths) > 1 and bool(lengths.median() < _SHORT_MEMBER * horizon)


def kept_rows(shape: Shape, pooled: bool) -> int:
    """How many of the data's last rows a saved model may hold: far fewer than a window."""
    if shape.members and not pooled:
        return _UNPOOLED_KEPT_ROWS
    return min(_MAX_KEPT_ROWS, shape.horizon // 3)


def split_features(features: Tensor, shape: Shape) -> tuple[Tensor, Tensor]:
    """The calendar and the attributes among features [row, feature], without the covariates."""
    return features[:, : shape.calendar], features[:, features.shape[1] - shape.attributes :]


def season_count(clock: Tensor) -> int:
    return clock.shape[-1] - 1


def shortest_season(clock: Tensor) -> Tensor:
    """Each row's position in the shortest season. Without any season, the clock gives its month."""
    return clock[..., 0]


def month_of(clock: Tensor) -> Tensor:
    return clock[..., -1]


def age_clock(clock: Tensor, ages: Tensor, oldest: int) -> Tensor:
    """A clock whose one season is the age, up to `oldest`."""
    return torch.stack([ages.clamp(0, oldest).expand(clock.shape[:-1]), month_of(clock)], -1)


def ages_at(history: History, steps: Tensor) -> Tensor:
    """[batch, step]: the age at `steps` from each origin, counted from the first observed row."""
    return steps + (history.mask.any(2).cumsum(1) > 0).sum(1, keepdim=True)
