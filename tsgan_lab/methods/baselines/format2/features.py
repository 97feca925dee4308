"""The features of format 2: rows before a shift of level are moved, and lags ignore summer time."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from tsgan_lab.data.windows import Shape
from tsgan_lab.methods.baselines.format2.level_shift import LevelShift
from tsgan_lab.methods.baselines.format2.seasonal_profile import SeasonalProfile
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.layout import Layout
from tsgan_lab.methods.baselines.ridge import features
from tsgan_lab.methods.baselines.ridge.features import (
    _LEAST_LOG_VOLATILITY,
    STATISTICS,
    LeadFeatures,
)
from tsgan_lab.methods.baselines.ridge.lags import RECENT_LAGS
from tsgan_lab.methods.baselines.ridge.masked import is_zero, signed_log, weighted_mean
from tsgan_lab.methods.baselines.ridge.scaler import Scaling, mean_changes


@dataclass(frozen=True)
class OriginFeatures(features.OriginFeatures):
    shift: LevelShift


@dataclass(frozen=True)
class _ShiftedInstances(InstanceBatch):
    shift: LevelShift

    def values_at(self, offsets: Tensor, stop: Tensor | None = None) -> tuple[Tensor, Tensor]:
        raw, observed = super().values_at(offsets, stop)
        return self.shift.removed_from(raw, observed, offsets), observed


class LagFeatures(features.LagFeatures):
    profile: Any  # this format's `SeasonalProfile`, which is no subclass of the current one

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.profile, lags = SeasonalProfile(shape), self.lags
        self.origin_layout = Layout(
            {
                "recent": lags.recent,
                "block_means": lags.blocks.shape[1],
                **{features.of_season("earlier_cycles", s): 4 for s in range(len(lags.seasons))},
                "anchor": 1,
                "level_shift": 1,
                "intercept": 1,
                **{
                    name: len(self.origin_layout.indices(name))
                    for name in ("past_covariates", "other_columns")
                },
            }
        )

    def at_origin(self, instances: InstanceBatch, given: Scaling | None = None) -> OriginFeatures:
        """A `given` scaling takes the place of the history's own."""
        lags, history, dense = self.lags, self.lags.history, slice(self.lags.dense)
        raw, observed = instances.values_at(lags.offsets)  # each [instance, offset]
        profile = self._profile_at(instances, lags.offsets)
        count = observed[:, history].sum(1, keepdim=True)

        def align(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            tables = values[:, history], profile[:, history], lags.weights * observed[:, history]
            return self.scaler.align(self.profile, instances, *tables)

        values, (gain, offset, deviation) = raw, align(raw)
        shift = LevelShift.find(raw[:, dense] - gain * profile[:, dense], observed[:, dense])
        if shift.size.any():
            values = shift.removed_from(raw, observed, lags.offsets)
            gain, offset, deviation = align(values)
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
        relative = (anomalies - anchor).mul_(observed).div_(scale)

        cycle_anchors, cycle_regressors = self._earlier_cycles(relative, observed)
        recent = self._recent(relative[:, history], observed[:, history])
        block_rows = (observed[:, history] @ lags.blocks).clamp(min=1)
        regressors = cycle_regressors | {
            "recent": recent,
            "block_means": relative[:, history] @ lags.blocks / block_rows,
            "anchor": anchor / scale,
            "level_shift": shift.size / scale,
            "intercept": torch.ones_like(scale),
            "past_covariates": instances.past_at(lags.offsets[: self.past_lags]),
            "other_columns": self._other_columns(recent),
        }

        def log_size(sizes: Tensor) -> Tensor:
            return (sizes / scale + _LEAST_LOG_VOLATILITY).log()

        present = observed[:, dense]
        zero = is_zero(raw[:, dense]) * present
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
        never_negative = raw[:, history].amin(1, keepdim=True) >= 0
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
            moved=torch.ones_like(count),
            shift=shift,
        )

    def at_leads(
        self, instances: InstanceBatch, origin: features.OriginFeatures, leads: Tensor
    ) -> LeadFeatures:
        assert isinstance(origin, OriginFeatures)
        lags, instances = self.lags, replace(instances, summer_time=instances.summer_time[:0])
        ahead = super().at_leads(
            _ShiftedInstances(**vars(instances), shift=origin.shift), origin, leads
        )
        offsets = instances.same_time(leads, lags.cycle_lags, lags.cycle_seasons)  # [cycle, lead]
        raw = instances.values_at(offsets.flatten())[0].unflatten(1, offsets.shape)
        return replace(ahead, cycle_values=raw.transpose(0, 1).contiguous())
