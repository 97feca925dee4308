"""The calendar's pattern in a series. Each history supplies its level and size."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsgan_lab.data.calendar import DATE_CODES
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.methods.baselines.profile import Profile

_ALWAYS_OWN = 32  # columns
_MOST_OWN, _LEAST_CYCLES = 512, 6  # for more columns to have a pattern each
_LEAST_COVER = 0.4  # of the rows; a column that spans fewer cannot be cross-validated
_BOUND = 30.0
_LEAST_YEARS = 3
_CLEAR = 3.0  # standard errors that a special day must stand out by


class Usual(nn.Module):
    """A series that is never negative is its level times the pattern, which is then near 1.

    For any other the pattern is added, in units of the series' mean absolute deviation.
    """

    positive: Tensor  # [column]
    level: Tensor  # [column]
    spread: Tensor  # [column]
    special: Tensor  # [kind of date code, code, pattern]; empty for other than daily data

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.cycle = max(shape.cycles, default=1)
        long = shape.columns <= _MOST_OWN and shape.train_rows >= _LEAST_CYCLES * max(
            50, self.cycle
        )
        self.count = shape.columns if long or shape.columns <= _ALWAYS_OWN else 1
        self.profile = Profile(replace(shape, columns=self.count))
        self.week = min(shape.cycles, default=7)
        self.register_buffer("positive", torch.zeros(shape.columns, dtype=torch.bool))
        for name in ("level", "spread"):
            self.register_buffer(name, torch.zeros(shape.columns))
        self.register_buffer("special", torch.zeros(0))

    def forward(self, features: Tensor, dates: Tensor | None) -> Tensor:
        """[row, pattern], about 0."""
        pattern = self.profile(features)
        if dates is not None and self.special.numel():
            pattern = pattern + sum(map(_rows_of, self.special, dates.T))
        return pattern

    def fit(self, train: Series) -> Tensor:
        """Returns the pattern of each row as fitted without it, as `Profile.fit` does."""
        values, mask = self._standardised(train), train.mask
        if train.starts is None and 1.5 * self.cycle <= len(train) < _LEAST_CYCLES * self.cycle:
            values = _without_trend(values, mask, self.cycle)
        if values.shape[1] > 1:
            rows = torch.arange(len(mask))[:, None]
            cover = rows.where(mask, 0).amax(0) - rows.where(mask, len(mask)).amin(0)
            brief = cover < _LEAST_COVER * len(mask)
            pooled = values.sum(1, keepdim=True) / mask.sum(1, keepdim=True).clamp(min=1)
            pooled *= values.shape[1] > _ALWAYS_OWN  # a few columns need not be of one kind
            any_seen = mask.any(1, keepdim=True)
            if self.count == 1:
                values, mask = pooled, any_seen
            else:
                values, mask = pooled.where(brief, values), any_seen.where(brief, mask)
        held_out = self.profile.fit(train.features[: len(train)], values, mask)
        self.special = torch.zeros(0)
        if train.dates is not None and train.starts is None and len(train) > _LEAST_YEARS * 250:
            misses = (values - held_out).where(mask, torch.nan)
            held_out = held_out + self._fit_special_days(misses, train.dates[: len(train)])
        return held_out

    def _standardised(self, train: Series) -> Tensor:
        """Each member of a collection by its own level and size; 0 in the gaps."""
        members, member = train.first_rows(torch.arange(len(train))).unique(return_inverse=True)

        def mean(table: Tensor) -> Tensor:
            sums = table.new_zeros(len(members), table.shape[1])
            return sums.index_add_(0, member, table * train.mask) / counts.clamp(min=1)

        counts = torch.zeros(len(members), train.values.shape[1])
        counts.index_add_(0, member, train.mask.float())
        level = mean(train.values)
        centred = (train.values - level[member]) * train.mask
        spread = mean(centred.abs())
        negative = mean((train.values < 0).float()) > 0
        self.positive = negative.float().mean(0) < 0.1
        self.level, self.spread = (
            _typical(each.where(counts > 0, torch.nan)) for each in (level, spread)
        )
        unit = level.abs().maximum(spread / 2).where(self.positive, spread)
        return centred.div_(unit.where(unit > 0, 1.0)[member]).clamp_(-_BOUND, _BOUND)

    def _fit_special_days(self, misses: Tensor, dates: Tensor) -> Tensor:
        """Days that stand out year after year, such as holidays that nobody named."""
        for offsets in (self.week * torch.tensor([-3, -2, -1, 1, 2, 3]), torch.arange(-10, 11, 2)):
            reach = int(offsets.max())
            padded = pad(misses, (0, 0, reach, reach), value=torch.nan)
            around = padded[torch.arange(len(misses))[:, None] + reach + offsets]
            misses = misses - around.nanmedian(1).values
        noise = (1.48 * misses.abs().nanmedian(0).values).square()
        seen, misses = ~misses.isnan(), misses.nan_to_num()
        self.special = misses.new_zeros(dates.shape[1], DATE_CODES, misses.shape[1])
        held_out = torch.zeros(dates.shape[1], *misses.shape)
        for kind in [*range(dates.shape[1])] * 2:  # twice, since the kinds overlap
            codes = dates[:, kind].long()
            self.special[kind] = 0
            rest = (misses - sum(map(_rows_of, self.special, dates.T))) * seen
            count, total, squares = (
                torch.zeros_like(self.special[0]).index_add_(0, codes, each)
                for each in (seen.float(), rest, rest.square())
            )
            mean, others = total / count.clamp(min=1), (count - 1).clamp(min=1)
            error = ((squares - total * mean) / others).maximum(noise) / others
            trust = (1 - _CLEAR**2 * error / mean.square()).nan_to_num(0).clamp(min=0).sqrt()
            trust *= count >= _LEAST_YEARS
            self.special[kind] = trust * mean
            held_out[kind] = trust[codes] * (total[codes] - rest) / others[codes]
        return held_out.sum(0)


def _without_trend(values: Tensor, mask: Tensor, cycle: int) -> Tensor:
    """Over a few cycles, a trend would pass for a season that ends higher than it begins."""
    pairs = mask[cycle:] & mask[:-cycle]
    changes = (values[cycle:] - values[:-cycle]).where(pairs, torch.nan)
    slope = changes.nanmedian(0).values.nan_to_num() / cycle
    rows = torch.arange(len(values))[:, None] * mask
    return (values - slope * (rows - rows.sum(0) / mask.sum(0).clamp(min=1))) * mask


def _rows_of(table: Tensor, codes: Tensor) -> Tensor:
    return table.index_select(0, codes.long())


def _typical(by_member: Tensor) -> Tensor:
    """[column]. One without a value takes after the others."""
    medians = by_member.nanmedian(0).values
    return medians.where(~medians.isnan(), medians.nanmedian())
