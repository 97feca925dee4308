"""The seasonal profile p(t): what the calendar and the known covariates say of a series."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsgan_lab.data.events import CODES, DAY_NUMBER
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.methods.baselines.ridge.calendar_regression import CalendarRegression
from tsgan_lab.methods.baselines.ridge.event_effects import EventEffects

# Up to 32 columns each have their own profile. Up to 512 do if the table holds six cycles, of 50
# rows at least. Otherwise all share one.
_FEW_COLUMNS, _MOST_OWN_PROFILES, _MANY_CYCLES, _LEAST_CYCLE_ROWS = 32, 512, 6, 50
_LEAST_COVER = 0.6  # of the rows; one of many columns that has fewer takes the shared profile
_MOST_NEGATIVE_MEMBERS = 0.1  # as a share, for a column to count as never negative
_MOST_STANDARDISED = 30.0
_LEAST_LEVEL = 0.2  # of the mean, as a divisor
_LEVEL_PENALTY = 0.1  # in members
_YEAR_DAYS = 365.25


class SeasonalProfile(nn.Module):
    """d(t) = regression(known features at t) + the effects of the events at t; its mean is near 0.

    A column that is never negative is multiplicative: p = 1 + d and y ≈ level · p. Any other is
    additive: p = d and y ≈ level + spread · p, with the mean absolute deviation as spread.
    """

    multiplicative: Tensor  # [column]
    spread: Tensor  # [column]; in a collection, the median over the members
    level_weights: Tensor  # [attribute feature + 1, column], for `usual_level`

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.cycles, self.attributes = shape.cycles, slice(shape.known - shape.attributes, None)
        long = shape.train_rows >= _MANY_CYCLES * max([_LEAST_CYCLE_ROWS, *shape.cycles])
        own = shape.columns <= (_MOST_OWN_PROFILES if long else _FEW_COLUMNS)
        self.profiles = shape.columns if own else 1
        self.regression = CalendarRegression(replace(shape, columns=self.profiles))
        self.events = EventEffects()
        self.register_buffer("multiplicative", torch.zeros(shape.columns, dtype=torch.bool))
        for name in ("level_weights", "spread"):
            self.register_buffer(name, torch.zeros(shape.columns))

    def forward(self, features: Tensor, events: Tensor | None) -> Tensor:
        """Known features [row, feature] and `History.events` → [row, profile]."""
        profile = self.regression(features)
        if events is None:
            return profile
        return profile + self.events(events[:, CODES]) * self._event_unit(profile)

    def usual_level(self, features: Tensor, columns: Tensor) -> Tensor:
        """[instance]: for a series without a value, that of members with the same attributes."""
        inputs = pad(features[:, self.attributes], (0, 1), value=1.0)
        return (inputs * self.level_weights.T[columns]).sum(1).sinh()

    def _fit_levels(self, features: Tensor, levels: Tensor) -> None:
        """A ridge of asinh(level) [member, column] on the attributes, about its median."""
        median = _median_over_members(levels).asinh()
        inputs = pad(features[:, self.attributes], (0, 1), value=1.0)
        gram = inputs.T @ inputs + _LEVEL_PENALTY * torch.eye(inputs.shape[1])
        self.level_weights = torch.linalg.solve(
            gram, inputs.T @ (levels.asinh() - median).nan_to_num()
        )
        self.level_weights[-1] += median

    def adjusted(self, values: Tensor, profile: Tensor, columns: Tensor) -> Tensor:
        """`values` [instance, …] without the `profile` d at the same rows: y / p or y − spread · d.

        A row at which a multiplicative p is near 0 says nothing of the level, and becomes NaN.
        """
        multiplicative, spread = self._of(columns, values)
        divisor = (1 + profile).masked_fill_(profile < _LEAST_LEVEL - 1, torch.nan)
        return (values / divisor).where(multiplicative, values - spread * profile)

    def restored(self, adjusted: Tensor, profile: Tensor, columns: Tensor) -> Tensor:
        """The inverse of `adjusted`."""
        multiplicative, spread = self._of(columns, adjusted)
        return adjusted + profile * adjusted.where(multiplicative, spread)

    def _of(self, columns: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
        columns = columns.view(-1, *[1] * (like.ndim - 1))
        return self.multiplicative[columns], self.spread[columns]

    def fit(self, train: Series) -> Tensor:
        """Returns the profile [row, profile] of each training row, as fitted without that row."""
        values, observed = self._standardised(train), train.mask
        if values.shape[1] > _FEW_COLUMNS:
            pooled = values.sum(1, keepdim=True) / observed.sum(1, keepdim=True).clamp(min=1)
            shared = observed.sum(0) < _LEAST_COVER * len(observed)
            values = pooled.where(shared, values) if self.profiles > 1 else pooled
            any_observed = observed.any(1, keepdim=True)
            observed = any_observed.where(shared, observed) if self.profiles > 1 else any_observed
        held_out = self.regression.fit(train.features[: len(train)], values, observed)
        if train.events is None:
            return held_out
        # A day counts once, however many rows and members it has.
        events, unit = train.events[: len(train)], self._event_unit(held_out)
        days, day_of_row = events[:, DAY_NUMBER].unique(return_inverse=True)
        codes = events.new_empty(len(days), events.shape[1]).index_copy_(0, day_of_row, events)
        residual, size = (
            values.new_zeros(len(days), self.profiles).index_add_(0, day_of_row, each * observed)
            for each in (values - self.regression(train.features[: len(train)]), unit)
        )
        cycle = _short_cycle(days)
        effects = self.events.fit(
            codes[:, CODES], (residual / size).where(size > 0, torch.nan), cycle
        )
        return held_out + effects[day_of_row] * unit

    def _event_unit(self, profile: Tensor) -> Tensor:
        """A special day scales a multiplicative profile, so the night of a holiday stays at 0."""
        by_profile = self.multiplicative.view(self.profiles, -1).all(1)
        return (1 + profile * by_profile).clamp(min=0)

    def _standardised(self, train: Series) -> Tensor:
        """(y − trend) / unit, member by member; 0 in the gaps. Sets the three column buffers."""
        first_rows, member = train.members()
        counts = torch.zeros(len(first_rows), train.values.shape[1])
        counts.index_add_(0, member, train.mask.float())

        def mean(table: Tensor) -> Tensor:
            """[member, column]."""
            sums = torch.zeros_like(counts).index_add_(0, member, table * train.mask)
            return sums / counts.clamp(min=1)

        level = mean(train.values)
        centred = (train.values - level[member]) * train.mask
        spread = mean(centred.abs())
        ever_negative = mean((train.values < 0).float()) > 0
        self.multiplicative = ever_negative.float().mean(0) < _MOST_NEGATIVE_MEMBERS
        self.spread = _median_over_members(spread.where(counts > 0, torch.nan))
        self._fit_levels(train.features[first_rows], level.where(counts > 0, torch.nan))
        trend = _trend(centred, train, self._longest_cycle(train, member))
        size = (trend + level[member]).maximum(_LEAST_LEVEL * level.abs().maximum(spread)[member])
        unit = size.where(self.multiplicative, spread[member])
        standardised = centred.sub_(trend).mul_(train.mask).div_(unit.where(unit > 0, 1.0))
        return standardised.clamp_(-_MOST_STANDARDISED, _MOST_STANDARDISED)

    def _longest_cycle(self, train: Series, member: Tensor) -> int:
        """In rows: a year, if they have dates."""
        if train.events is None:
            return max(self.cycles, default=len(train))
        days_a_row = (
            train.events[: len(train), DAY_NUMBER].diff()[member.diff() == 0].float().mean()
        )
        return (
            min(len(train), round(_YEAR_DAYS / float(days_a_row))) if days_a_row > 0 else len(train)
        )


def _short_cycle(days: Tensor) -> int:
    """How many of these days make a week; or a year, if they are months or quarters. Else 0."""
    step = float(days[-1] - days[0]) / max(1, len(days) - 1)
    if 0 < step < 2:
        return round(7 / step)
    return round(_YEAR_DAYS / step) if step > 27 else 0


def _trend(values: Tensor, train: Series, window: int) -> Tensor:
    """The centred moving average of `values` [row, column], which are 0 in the gaps.

    Within half a window of a member's ends it goes on along the slope of the nearest window. A
    trend that stayed in would pass for a season that ends higher than it begins.
    """
    first_rows, member = train.members()
    start, stop = first_rows[member], pad(first_rows[1:], (0, 1), value=len(train))[member]
    length = (stop - start).clamp(max=max(1, window))
    sums, counts = (
        pad(t.cumsum(0, dtype=torch.double), (0, 0, 1, 0)) for t in (values, train.mask)
    )

    def average(first: Tensor) -> tuple[Tensor, Tensor]:
        first = first.clamp(start, stop - length)
        count = (counts[first + length] - counts[first]).clamp_(min=1)
        return ((sums[first + length] - sums[first]) / count).float(), first

    wanted = torch.arange(len(train)) - length // 2
    mean, first = average(wanted)
    inner_mean, inner = average(first - (wanted - first).sign() * length)
    distance = (first - inner).abs().maximum(length // 4 + 1)
    return mean + (mean - inner_mean) * ((wanted - first).abs() / distance)[:, None]


def _median_over_members(table: Tensor) -> Tensor:
    """[member, column] → [column]. A column without a value takes the median of the others."""
    medians = table.nanmedian(0).values
    return medians.where(~medians.isnan(), medians.nanmedian())
