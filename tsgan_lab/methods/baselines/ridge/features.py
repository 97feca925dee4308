"""The features that a forecast reads from a history, all in units of that history's own scale.

With the anomaly a, the anchor ā and the scale s of the package's docstring, most features are
made of the relative anomaly r(t) = (a(t) − ā) / s. With all weights at 0, the forecast carries the
anchor along the profile.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape, last_true
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.layout import Layout
from tsgan_lab.methods.baselines.ridge.lags import RECENT_LAGS, Lags
from tsgan_lab.methods.baselines.ridge.masked import is_zero, signed_log, weighted_mean
from tsgan_lab.methods.baselines.ridge.scaler import Scaler, Scaling, mean_changes
from tsgan_lab.methods.baselines.ridge.seasonal_profile import SeasonalProfile

_PAST_COVARIATE_FEATURES = 48  # at most, over all past covariates and their lags
_OTHER_COLUMN_LAGS = 4  # read of each other column in the group
_LEAST_LOG_VOLATILITY = 0.02  # is added before the logarithm, for a history that never moved
_TREND_PENALTY = 4  # in rows², on the slope of a history of few rows

# Statistics of the history for the volatility model and PathGAN's network. None enters the ridge.
STATISTICS = Layout(
    {
        "volatility": 8,  # log of `MeanChanges.of_anomalies` and of the mean absolute deviation
        "seasonal_change": 2,  # log of `MeanChanges.of_values`
        "level": 1,  # the mean size of the anchor's rows
        "last_value": 1,
        "mean_level": 1,  # offset + gain: the level at p = 1
        "extremes": 2,  # the least and the greatest r of late
        "zero_shares": 4,  # of the last 1, 4, 16 and all dense rows
        "observed_share": 1,  # of the last 8 rows
        "count": 1,
        "gap": 1,  # rows since the last value
        "skew": 1,  # the mean sign of r
    }
)
VOLATILITIES = len(STATISTICS.indices("volatility"))

# The regressors at a lead h. Each of these adjusts the base forecast:
ADJUSTMENTS = (
    "profile_change",  # gain · (p(h) − p at the anchor) / s
    "anchor_times_profile_change",  # lets a multiplicative profile act on the anchor too
    "trend",  # the slope of r, times h + 1
)
# For each season, each of these is a forecast of r(h) from the same time in earlier cycles:
SEASONAL_FORECASTS = (
    "last_cycle",  # what followed the anchor one cycle ago
    "last_three_cycles",  # the mean of that over three cycles
    "trimmed_cycles",  # the mean over all cycles but the highest and the lowest
    "seasonal_naive",  # last cycle's value, with no profile: for a series that repeats itself
    "seasonal_naive_with_drift",
)


def of_season(name: str, season: int) -> str:
    return f"{name}_{season}"


@dataclass(frozen=True)
class OriginFeatures:
    """What all leads of an instance share."""

    regressors: Tensor  # [instance, regressor], as `LagFeatures.origin_layout` names them
    statistics: Tensor  # [instance, statistic], as `STATISTICS` names them
    scaling: Scaling
    anchor: Tensor  # [instance, 1]: ā, in the data's units
    anchor_profile: Tensor  # [instance, 1]: the profile's mean over the anchor's rows
    cycle_anchors: Tensor  # [instance, cycle]: the mean of r over those rows, each cycle ago
    drift: Tensor  # [instance, season]: the anchor's rows less those a season before, over s
    slope: Tensor  # [instance, 1]: the trend of r over a span
    zero_floor: Tensor  # [instance, 1]: True if the history has zeros, and nothing below
    count: Tensor  # [instance, 1]: of the values that were read
    moved: Tensor  # [instance, 1]: 1 if any two of them differ, else 0

    @property
    def volatility(self) -> Tensor:
        return self.statistics[:, STATISTICS["volatility"]]


@dataclass(frozen=True)
class LeadFeatures:
    base: Tensor  # [instance, lead]: the anchor carried along the profile, in the data's units
    regressors: Tensor  # [regressor, instance, lead], as `LagFeatures.lead_layout` names them
    # The rest is [cycle, instance, lead], of the same time in earlier cycles.
    cycle_anomalies: Tensor  # r less that cycle's anchor; a gap has the other cycles' mean
    cycle_values: Tensor
    cycle_observed: Tensor


class LagFeatures(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.lags = lags = Lags(shape)
        self.profile, self.scaler = SeasonalProfile(shape), Scaler(shape)
        self.covariates = slice(shape.calendar, shape.known - shape.attributes)
        self.past_lags = max(1, min(lags.recent, _PAST_COVARIATE_FEATURES // max(1, shape.past)))
        seasons, covariates = range(len(lags.seasons)), range(shape.known)[self.covariates]
        other_lags = (min(_OTHER_COLUMN_LAGS, lags.recent) - 1) * (lags.group_size > 1)
        self.origin_layout = Layout(
            {
                "recent": lags.recent,  # r(−1), r(−2), …
                "block_means": lags.blocks.shape[1],  # of r over ever longer, older blocks
                **{of_season("earlier_cycles", season): 4 for season in seasons},
                "anchor": 1,
                "intercept": 1,
                "past_covariates": shape.past * self.past_lags,
                "other_columns": lags.group_size * other_lags,  # their latest changes
                # How far each stands from its history's mean, since one column may follow another.
                "other_levels": lags.group_size * (lags.group_size > 1),
            }
        )
        self.seasonal_forecasts = [of_season(n, s) for s in seasons for n in SEASONAL_FORECASTS]
        known = [f"{kind}_{c}" for kind in ("covariate", "covariate_change") for c in covariates]
        self.lead_layout = Layout(
            dict.fromkeys([*ADJUSTMENTS, *self.seasonal_forecasts, *known], 1)
        )

    def at_origin(self, instances: InstanceBatch, given: Scaling | None = None) -> OriginFeatures:
        """A `given` scaling takes the place of the history's own."""
        lags, history, dense = self.lags, self.lags.history, slice(self.lags.dense)
        values, observed = instances.values_at(lags.offsets)  # each [instance, offset]
        profile = self._profile_at(instances, lags.offsets)
        count = observed[:, history].sum(1, keepdim=True)

        tables = values[:, history], profile[:, history], lags.weights * observed[:, history]
        gain, offset, deviation = self.scaler.align(self.profile, instances, *tables)
        if given is not None:
            gain, offset = given.gain, given.offset
        anomalies = values.addcmul(gain, profile, value=-1).sub_(offset).mul_(observed)

        # The anchor averages the last `anchor_rows` observed rows, however long ago they were.
        rank = observed[:, history].cumsum(1)
        in_anchor = observed[:, history] * (lags.anchor_rows + 1 - rank).clamp_(0, 1)
        anchor = weighted_mean(anomalies[:, history], in_anchor)
        level = weighted_mean(
            values[:, history].abs(), in_anchor, instances.fallback[:, None].abs()
        )
        last_observed = (1 - rank).clamp_(min=0).sum(1, keepdim=True).long()
        gap = -1.0 - lags.offsets[last_observed.clamp(max=history.stop - 1)]

        changes = mean_changes(lags, values, anomalies, observed)
        if given is not None:
            scale = given.scale
        else:
            own = changes.least
            scale = self.scaler.scale(self.profile, instances, own, level, count, gap / lags.span)
        last_value = values.gather(1, last_observed.clamp(max=history.stop - 1))
        moved = ((values - last_value) * observed).abs_().amax(1, keepdim=True).sign()
        # Without `moved`, the rounding errors of a constant would pass for its moves.
        relative = (anomalies - anchor).mul_(observed).mul_(moved / scale)

        cycle_anchors, cycle_regressors = self._earlier_cycles(relative, observed)
        recent = self._recent(relative[:, history], observed[:, history])
        block_rows = (observed[:, history] @ lags.blocks).clamp(min=1)
        history_mean = weighted_mean(relative[:, history], lags.weights * observed[:, history])
        regressors = cycle_regressors | {
            "recent": recent,
            "block_means": relative[:, history] @ lags.blocks / block_rows,
            "anchor": anchor / scale,
            "intercept": torch.ones_like(scale),
            "past_covariates": instances.past_at(lags.offsets[: self.past_lags]),
            "other_columns": self._other_columns(recent),
            "other_levels": self._of_group(recent[:, :1] - history_mean),
        }

        def log_size(sizes: Tensor) -> Tensor:
            return (sizes / scale + _LEAST_LOG_VOLATILITY).log()

        present = observed[:, dense]
        zero = is_zero(values[:, dense]) * present
        statistics = {
            "volatility": log_size(torch.cat([changes.of_anomalies, deviation], 1)),
            "seasonal_change": log_size(changes.of_values),
            "level": signed_log(level / scale),
            "last_value": signed_log(values[:, :1] / scale),
            "mean_level": signed_log((offset + gain) / scale),
            "extremes": signed_log(torch.stack(relative[:, : 2 * lags.recent].aminmax(dim=1), 1)),
            "zero_shares": torch.cat(
                [weighted_mean(zero[:, :n], present[:, :n]) for n in (1, 4, 16, lags.dense)], 1
            ),
            "observed_share": present[:, :8].mean(1, keepdim=True),
            # Capped, since in a short table the count would give away the date.
            "count": count.clamp(max=RECENT_LAGS).log1p(),
            "gap": gap.log1p(),
            "skew": weighted_mean(relative[:, dense].sign(), present),
        }
        never_negative = values[:, history].amin(1, keepdim=True) >= 0
        return OriginFeatures(
            self.origin_layout.concatenate(regressors),
            STATISTICS.concatenate(statistics),
            Scaling(gain, offset, scale),
            anchor,
            weighted_mean(profile[:, history], in_anchor),
            cycle_anchors,
            self._drift(values, observed) / scale,
            self._slope(relative[:, dense], present),
            never_negative & (zero.amax(1, keepdim=True) > 0),
            count,
            moved,
        )

    def at_leads(
        self, instances: InstanceBatch, origin: OriginFeatures, leads: Tensor
    ) -> LeadFeatures:
        lags, (gain, offset, scale) = self.lags, origin.scaling
        profile = self._profile_at(instances, leads)
        base = gain * profile + offset + origin.anchor
        profile_change = profile - origin.anchor_profile
        multiplicative = self.profile.multiplicative[instances.columns, None].float()
        regressors = {
            "profile_change": gain * profile_change / scale,
            "anchor_times_profile_change": origin.anchor / scale * profile_change * multiplicative,
            "trend": origin.slope * (leads + 1) / lags.span,
        }

        def by_cycle(table: Tensor) -> Tensor:
            """[instance, cycle × lead] → [cycle, instance, lead]."""
            sizes = len(lags.cycle_lags), len(leads)
            return table.unflatten(1, sizes).transpose(0, 1).contiguous()

        offsets = instances.same_time(leads, lags.cycle_lags, lags.cycle_seasons).flatten(-2)
        values, observed = map(by_cycle, instances.values_at(offsets))
        cycle_profile = by_cycle(self._profile_at(instances, offsets))
        anomalies = (values - gain * cycle_profile - (offset + origin.anchor)).div_(scale)
        anomalies.sub_(origin.cycle_anchors.T[..., None]).mul_(observed)
        for season, cycles in enumerate(lags.cycles_of_season):
            each, present = anomalies[cycles], observed[cycles]
            trimmed = mean = each.sum(0) / present.sum(0).clamp(min=1)
            each.addcmul_(1 - present, mean)  # in place, so `anomalies` is filled too
            if len(each) > 2:
                trimmed = (each.sum(0) - each.amin(0) - each.amax(0)) / (len(each) - 2)
            naive = (values[cycles.start] - base) / scale * present[0]
            drift = origin.drift[:, season, None] * (1 + leads // lags.seasons[season])
            forecasts = {
                "last_cycle": each[0],
                "last_three_cycles": each[:3].mean(0),
                "trimmed_cycles": trimmed,
                "seasonal_naive": naive,
                "seasonal_naive_with_drift": naive + drift * present[0],
            }
            regressors |= {of_season(name, season): each for name, each in forecasts.items()}

        if self.covariates.stop > self.covariates.start:
            known = instances.known_at(torch.cat([lags.offsets[:1], leads]))
            for c in range(self.covariates.start, self.covariates.stop):
                regressors[f"covariate_{c}"] = known[:, 1:, c]
                regressors[f"covariate_change_{c}"] = known[:, 1:, c] - known[:, :1, c]
        return LeadFeatures(base, self.lead_layout.stack(regressors), anomalies, values, observed)

    def _profile_at(self, instances: InstanceBatch, offsets: Tensor) -> Tensor:
        """p: about 1 if it is multiplicative, and about 0 if it is additive."""
        multiplicative = self.profile.multiplicative[instances.columns, None]
        return instances.profile_at(offsets).add_(multiplicative.float())

    def _anchor_rows_by_cycle(self, table: Tensor) -> Tensor:
        """[instance, offset] → [instance, cycle, anchor row]."""
        sizes = len(self.lags.cycle_lags), self.lags.anchor_rows
        return table[:, self.lags.cycle_anchors].unflatten(1, sizes)

    def _earlier_cycles(
        self, relative: Tensor, observed: Tensor
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The anchor of each earlier cycle, and four regressors for each season.

        They are that anchor and the last row's distance from it: each of the last cycle, and as a
        mean over all cycles.
        """
        rows, present = self._anchor_rows_by_cycle(relative), self._anchor_rows_by_cycle(observed)
        anchors, any_present = rows.sum(2) / present.sum(2).clamp(min=1), present.amax(2)
        regressors = {}
        for season, cycles in enumerate(self.lags.cycles_of_season):
            own, last_present = anchors[:, cycles], present[:, cycles, 0]
            distance = (rows[:, cycles, 0] - own) * last_present
            parts = [own[:, :1], weighted_mean(own, any_present[:, cycles])]
            parts += [distance[:, :1], weighted_mean(distance, last_present)]
            regressors[of_season("earlier_cycles", season)] = torch.cat(parts, 1)
        return anchors, regressors

    def _drift(self, values: Tensor, observed: Tensor) -> Tensor:
        """[instance, season]: the mean of y(t) − y(t − season) over the last `anchor_rows` rows."""
        then, present = self._anchor_rows_by_cycle(values), self._anchor_rows_by_cycle(observed)
        now, drifts = slice(self.lags.anchor_rows), [values[:, :0]]
        for cycles in self.lags.cycles_of_season:
            pairs = present[:, cycles.start] * observed[:, now]
            drifts.append(weighted_mean(values[:, now] - then[:, cycles.start], pairs))
        return torch.cat(drifts, 1)

    def _recent(self, relative: Tensor, observed: Tensor) -> Tensor:
        """The last rows, latest first. A gap takes the value before it."""
        recent = self.lags.recent
        if observed[:, :recent].amin() > 0:
            return relative[:, :recent]
        rows = min(2 * recent, observed.shape[1])
        oldest_first = observed[:, :rows, None].flip(1) > 0
        lags = rows - 1 - last_true(oldest_first)[..., 0].clamp(min=0).flip(1)
        return relative.gather(1, lags[:, :recent])

    def _other_columns(self, recent: Tensor) -> Tensor:
        """r(−2), r(−3) and r(−4) less r(−1), of every column in the group."""
        return self._of_group(recent[:, 1:_OTHER_COLUMN_LAGS] - recent[:, :1])

    def _of_group(self, table: Tensor) -> Tensor:
        """[instance, n] → [instance, column of its group × n]; empty for a column that is alone."""
        size = self.lags.group_size
        if size == 1:
            return table[:, :0]
        return table.reshape(len(table) // size, -1).repeat_interleave(size, 0)

    def _slope(self, relative: Tensor, observed: Tensor) -> Tensor:
        """The trend of exponentially weighted least squares, per span."""
        weights = self.lags.decay * observed
        ages = torch.arange(self.lags.dense, device=observed.device)
        ages = ages - weighted_mean(ages.expand_as(observed), weights)
        variance = weighted_mean(ages * ages, weights) + _TREND_PENALTY
        return -self.lags.span * weighted_mean(ages * relative, weights) / variance
