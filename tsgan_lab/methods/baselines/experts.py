"""Simple robust forecasts that need no training, weighted for each series by rolling origins."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.ridge.lags import Lags
from tsgan_lab.methods.baselines.ridge.masked import nan_median
from tsgan_lab.methods.baselines.ridge.scaler import Scaling
from tsgan_lab.methods.baselines.ridge.seasonal_profile import SeasonalProfile

# Each level is the median of 8 rows: the last ones, or some of the last 24 or 96. The latter two
# are spaced unevenly, so that they fall in step with no season.
_NEAR = (1, 2, 3, 4, 5, 6, 7, 8)
_RECENT = (1, 4, 8, 11, 14, 18, 21, 24)
_FAR = (1, 20, 27, 47, 54, 62, 81, 88)
_DAMPING = 0.85  # per step, of the last rows' trend

# The rolling origins lie 1 and 3 rows back, and k^1.5 / 2 spans back for k = 1, …, 8.
_FIRST_AGES, _LATER_ORIGINS, _LEAST_SPAN = (1, 3), 8, 12
# For the error size, errors are capped at this many times the larger of their median and the scale.
_MOST_ERROR = 3
_NEGLIGIBLE_ERROR = 0.1  # likewise
_SCORED_LEADS = 6  # spread over the span
_HALF_LIFE = 2.0  # in spans, of an error's weight
_SHARPNESS = 4.0  # an expert's weight is its error to the power of minus this
# The sds, in log(1 + lead), over which errors are pooled: for the weights, and for the error size.
_WEIGHT_BANDWIDTH, _SIZE_BANDWIDTH = 2.0, 0.3


@dataclass(frozen=True)
class ExpertForecast:
    """In the data's units. NaN where the history is too short for any rolling origin."""

    each: Tensor  # [instance, lead, expert]
    weights: Tensor  # [instance, lead, expert]
    error_size: Tensor  # [instance, lead]: the mean absolute error of the weighted mean so far
    error_count: (
        Tensor  # [instance, 1]: of those that were not about 0, as in sparse sales most are
    )
    errors: Tensor  # [instance, origin, scored lead]: its absolute errors, NaN for none

    @property
    def mean(self) -> Tensor:
        return (self.weights * self.each).sum(2)


class Experts(nn.Module):
    """Each expert carries a recent level along a seasonal shape.

        shape                          levels, one expert each
        none                           the last value
        the seasonal profile           the median of the last 8 rows; that of 8 of the last 96;
                                       the last value plus a damped trend; or plus a drift
        the median short cycle         as it was; moved to the level of the last 24 rows
        the median long cycle          moved to the last row; to the level of the last 8

    They are all run from 10 earlier origins of the same history too. Those errors give their
    weights, and the size of the error to expect.
    """

    ages: Tensor  # [origin]: how many rows back each lies
    scored_leads: Tensor
    lags: Tensor  # [3, row]: near, recent and far

    def __init__(self, lags: Lags) -> None:
        super().__init__()
        self.unit = max(_LEAST_SPAN, lags.span)
        cycles = [lags.cycle_lags[cycles].tolist() for cycles in lags.cycles_of_season]
        self.cycles: list[list[int]] = cycles  # for each season, its multiples
        later = (torch.arange(1, _LATER_ORIGINS + 1) ** 1.5 * self.unit / 2).long()
        for name, table in {
            "ages": torch.cat([torch.tensor(_FIRST_AGES), later]),
            "scored_leads": torch.linspace(0, lags.span - 1, _SCORED_LEADS).round().long().unique(),
            "lags": torch.tensor([_NEAR, _RECENT, _FAR]),
        }.items():
            self.register_buffer(name, table, persistent=False)

    def forward(
        self, instances: InstanceBatch, profile: SeasonalProfile, scaling: Scaling, leads: Tensor
    ) -> ExpertForecast:
        scored, (gain, _, scale) = self.scored_leads, scaling
        rows = scored - self.ages[:, None]  # [origin, lead]
        truth = instances.cells_at(rows.flatten()).unflatten(1, rows.shape)
        truth = truth.masked_fill(rows >= 0, torch.nan)
        errors = truth[..., None] - self._forecasts(instances, profile, gain, self.ages, scored)
        observed = ~errors[..., 0].isnan()
        errors = errors.nan_to_num(0)  # [instance, origin, lead, expert]

        recency = observed * 0.5 ** (-rows / (_HALF_LIFE * self.unit))
        # A row that no expert foresaw, as across a break, says little of which is best now.
        recency /= (errors.abs().amin(3) / scale[..., None]).clamp(min=1)
        losses = torch.einsum("iole,iol->ile", errors.abs(), recency)
        # Far leads err more, so each lead's losses are relative to their mean over the experts.
        losses *= (recency.sum(1) / losses.mean(2).clamp(min=1e-30))[..., None]

        def weights_at(leads: Tensor) -> Tensor:
            pooled = lead_kernel(leads, scored, _WEIGHT_BANDWIDTH) @ losses
            return (-_SHARPNESS * (pooled + 1e-4).log()).softmax(2)

        own_errors = (errors * weights_at(scored)[:, None]).sum(3).abs()
        typical = nan_median(own_errors.where(observed, torch.nan).flatten(1), 1)
        typical = typical.fmax(scale[:, 0])[:, None, None]
        bounded = own_errors.minimum(_MOST_ERROR * typical)
        nearby = lead_kernel(leads, scored, _SIZE_BANDWIDTH).T
        size = bounded.sum(1) @ nearby / (observed.sum(1).float() @ nearby)
        count = (own_errors > _NEGLIGIBLE_ERROR * typical).sum((1, 2))[:, None]
        each = self._forecasts(instances, profile, gain, self.ages.new_zeros(1), leads)[:, 0]
        own_errors = own_errors.where(observed, torch.nan)
        return ExpertForecast(each, weights_at(leads), size, count, own_errors)

    def _forecasts(
        self,
        instances: InstanceBatch,
        profile: SeasonalProfile,
        gain: Tensor,
        ages: Tensor,
        leads: Tensor,
    ) -> Tensor:
        """[instance, origin, lead, expert], from `ages` rows back.

        An expert that lacks the rows it needs says what the first one does.
        """
        near, _, far = -self.lags[:, None] - ages[:, None]  # each [origin, row]
        steps = leads + 1

        def cells(rows: Tensor) -> Tensor:
            return instances.cells_at(rows.flatten()).unflatten(1, rows.shape)

        def seasonal(rows: Tensor) -> Tensor:
            return instances.profile_at(rows.flatten()).unflatten(1, rows.shape)

        def adjusted(rows: Tensor) -> Tensor:
            return profile.adjusted(cells(rows), seasonal(rows), instances.columns)

        near_adjusted, far_adjusted = adjusted(near), adjusted(far)
        last = _first_value(near_adjusted)
        trend = -near_adjusted.diff(dim=2).nanmean(2, keepdim=True).nan_to_num(0)
        drifts = (last - far_adjusted[..., 1:]) / (self.lags[2, 1:] - 1)
        levels = [
            _median(near_adjusted),
            _median(far_adjusted),
            last + trend * _DAMPING * (1 - _DAMPING**steps) / (1 - _DAMPING),
            last + _first_value(drifts.flip(2)).nan_to_num(0) * steps,
        ]
        ahead = seasonal(leads - ages[:, None])
        forecasts = [_first_value(cells(torch.cat([near, far], 1)))]
        forecasts += [profile.restored(level, ahead, instances.columns) for level in levels]

        # The cycles are read without the profile, so that a holiday neither recurs nor is missed.
        earlier = instances.from_ages(ages)
        gain = gain.repeat_interleave(len(ages), 0)

        def anomalies(rows: Tensor) -> Tensor:
            return earlier.cells_at(rows) - gain * earlier.profile_at(rows)

        def usual(rows: Tensor, lags: Tensor) -> Tensor:
            table = anomalies(earlier.same_time(rows, lags, lags[:1]).mT.flatten(-2))
            return _median(table.unflatten(1, (len(rows), -1)))[..., 0]

        for number, cycles in enumerate(self.cycles):
            lags, rows = leads.new_tensor(cycles), -self.lags[0 if number else 1]
            shape = usual(leads, lags) + gain * ahead.flatten(0, 1)
            departures = anomalies(rows) - usual(rows, lags)
            other_shift = _first_value(departures) if number else torch.zeros_like(gain)
            for shift in (_median(departures), other_shift):
                forecasts.append((shape + shift.nan_to_num(0)).view_as(ahead))
        table = torch.stack(torch.broadcast_tensors(*forecasts), 3)
        return table.where(~table.isnan(), table[..., :1])


def lead_kernel(leads: Tensor, scored: Tensor, bandwidth: float) -> Tensor:
    """[lead, scored lead]: a Gaussian in log(1 + lead), never quite 0."""
    return (-0.5 * ((leads.log1p()[:, None] - scored.log1p()) / bandwidth) ** 2).exp() + 1e-12


def _median(table: Tensor) -> Tensor:
    """Of the values along the last axis, which stays with size 1; NaN if there is none."""
    ordered = table.sort(-1).values  # with NaN last
    count = (~table.isnan()).sum(-1, keepdim=True)
    return (ordered.gather(-1, (count - 1).clamp(min=0) // 2) + ordered.gather(-1, count // 2)) / 2


def _first_value(table: Tensor) -> Tensor:
    """The first that is not NaN along the last axis, which stays with size 1."""
    return table.gather(-1, table.isnan().byte().argmin(-1, keepdim=True))
