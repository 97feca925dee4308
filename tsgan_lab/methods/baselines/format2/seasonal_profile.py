"""The seasonal profile p(t): what the calendar and the known covariates say of a series."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsgan_lab.data.calendar import DATE_CODES
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.methods.baselines.format2.calendar_regression import CalendarRegression
from tsgan_lab.methods.baselines.ridge.seasonal_profile import _median_over_members

# Up to 32 columns each have their own profile. Up to 512 do if the table holds six cycles, of 50
# rows at least. Otherwise all share one.
_FEW_COLUMNS, _MOST_OWN_PROFILES, _MANY_CYCLES, _LEAST_CYCLE_ROWS = 32, 512, 6, 50
_LEAST_COVER = 0.4  # of the rows; a column that spans fewer cannot be cross-validated
_MOST_NEGATIVE_MEMBERS = 0.1  # as a share, for a column to count as never negative
_MOST_STANDARDISED = 30.0
_LEAST_YEARS, _ROWS_A_YEAR = 3, 250  # for special days; business days are the fewest
_LEAST_T_STATISTIC = 3.0  # by which a special day must stand out
_SD_OVER_MAD = 1.48  # of a Gaussian


class SeasonalProfile(nn.Module):
    """d(t) = regression(known features at t) + the effect of a special day at t, about 0.

    A column that is never negative is multiplicative: p = 1 + d and y ≈ level · p. Any other is
    additive: p = d and y ≈ level + spread · p, with the mean absolute deviation as spread.
    """

    multiplicative: Tensor  # [column]
    level: Tensor  # [column]; in a collection, the median over the members
    spread: Tensor  # [column], likewise
    special_days: Tensor  # [kind of date code, code, profile]; empty unless the data is daily

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.cycle, self.week = max(shape.cycles, default=1), min(shape.cycles, default=7)
        long = shape.train_rows >= _MANY_CYCLES * max(_LEAST_CYCLE_ROWS, self.cycle)
        own = shape.columns <= (_MOST_OWN_PROFILES if long else _FEW_COLUMNS)
        self.profiles = shape.columns if own else 1
        self.regression = CalendarRegression(replace(shape, columns=self.profiles))
        self.register_buffer("multiplicative", torch.zeros(shape.columns, dtype=torch.bool))
        for name in ("level", "spread"):
            self.register_buffer(name, torch.zeros(shape.columns))
        self.register_buffer("special_days", torch.zeros(0))

    def forward(self, features: Tensor, dates: Tensor | None) -> Tensor:
        """Known features [row, feature] and date codes [row, kind] → [row, profile]."""
        profile = self.regression(features)
        if dates is not None and self.special_days.numel():
            profile = profile + self._special_day_effects(dates)
        return profile

    def fit(self, train: Series) -> Tensor:
        """Returns the profile [row, profile] of each training row, as fitted without that row."""
        values, observed = self._standardised(train), train.mask
        one_series = train.starts is None
        if one_series and 1.5 * self.cycle <= len(train) < _MANY_CYCLES * self.cycle:
            values = _without_trend(values, observed, self.cycle)
        if values.shape[1] > 1:
            values, observed = self._pooled_where_needed(values, observed)
        held_out = self.regression.fit(train.features[: len(train)], values, observed)
        self.special_days = torch.zeros(0)
        if train.dates is not None and one_series and len(train) > _LEAST_YEARS * _ROWS_A_YEAR:
            residuals = (values - held_out).where(observed, torch.nan)
            held_out = held_out + self._fit_special_days(residuals, train.dates[: len(train)])
        return held_out

    def _special_day_effects(self, dates: Tensor) -> Tensor | int:
        pairs = zip(self.special_days, dates.T, strict=True)
        return sum(effects.index_select(0, codes.long()) for effects, codes in pairs)

    def _standardised(self, train: Series) -> Tensor:
        """(y − level) / unit, member by member; 0 in the gaps. Sets the three column buffers."""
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
        self.level, self.spread = (
            _median_over_members(each.where(counts > 0, torch.nan)) for each in (level, spread)
        )
        unit = level.abs().maximum(spread / 2).where(self.multiplicative, spread)
        standardised = centred.div_(unit.where(unit > 0, 1.0)[member])
        return standardised.clamp_(-_MOST_STANDARDISED, _MOST_STANDARDISED)

    def _pooled_where_needed(self, values: Tensor, observed: Tensor) -> tuple[Tensor, Tensor]:
        """The mean over the columns stands in for a shared profile, and for a brief column."""
        pooled = values.sum(1, keepdim=True) / observed.sum(1, keepdim=True).clamp(min=1)
        pooled *= values.shape[1] > _FEW_COLUMNS  # a few columns need not be of one kind
        any_observed = observed.any(1, keepdim=True)
        if self.profiles == 1:
            return pooled, any_observed
        rows = torch.arange(len(observed))[:, None]
        cover = rows.where(observed, 0).amax(0) - rows.where(observed, len(rows)).amin(0)
        brief = cover < _LEAST_COVER * len(rows)
        return pooled.where(brief, values), any_observed.where(brief, observed)

    def _fit_special_days(self, residuals: Tensor, dates: Tensor) -> Tensor:
        """Find days that stand out year after year, such as holidays that nobody named.

        A code's effect is its mean residual times √(1 − 3² / t²), where t is that mean's t
        statistic; or 0, if |t| < 3. Returns the effect on each row as estimated without that row.
        """
        # Take off the local level: of the same weekday in the weeks around, then of nearby days.
        for offsets in (self.week * torch.tensor([-3, -2, -1, 1, 2, 3]), torch.arange(-10, 11, 2)):
            reach = int(offsets.max())
            padded = pad(residuals, (0, 0, reach, reach), value=torch.nan)
            around = padded[torch.arange(len(residuals))[:, None] + reach + offsets]
            residuals = residuals - around.nanmedian(1).values
        noise_variance = (_SD_OVER_MAD * residuals.abs().nanmedian(0).values).square()
        observed, residuals = ~residuals.isnan(), residuals.nan_to_num()
        kinds = dates.shape[1]
        self.special_days = residuals.new_zeros(kinds, DATE_CODES, residuals.shape[1])
        held_out = torch.zeros(kinds, *residuals.shape)
        for kind in [*range(kinds)] * 2:  # two rounds of backfitting, since the kinds overlap
            codes = dates[:, kind].long()
            self.special_days[kind] = 0
            rest = (residuals - self._special_day_effects(dates)) * observed
            count, total, squares = (
                torch.zeros_like(self.special_days[0]).index_add_(0, codes, each)
                for each in (observed.float(), rest, rest.square())
            )
            mean, others = total / count.clamp(min=1), (count - 1).clamp(min=1)
            variance_of_mean = ((squares - total * mean) / others).maximum(noise_variance) / others
            shrinkage = 1 - _LEAST_T_STATISTIC**2 * variance_of_mean / mean.square()
            shrinkage = shrinkage.nan_to_num(0).clamp(min=0).sqrt() * (count >= _LEAST_YEARS)
            self.special_days[kind] = shrinkage * mean
            held_out[kind] = shrinkage[codes] * (total[codes] - rest) / others[codes]
        return held_out.sum(0)


def _without_trend(values: Tensor, observed: Tensor, cycle: int) -> Tensor:
    """Over a few cycles, a trend would pass for a season that ends higher than it begins.

    The slope is the median change over one cycle.
    """
    pairs = observed[cycle:] & observed[:-cycle]
    changes = (values[cycle:] - values[:-cycle]).where(pairs, torch.nan)
    slope = changes.nanmedian(0).values.nan_to_num() / cycle
    rows = torch.arange(len(values))[:, None] * observed
    return (values - slope * (rows - rows.sum(0) / observed.sum(0).clamp(min=1))) * observed
