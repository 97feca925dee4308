"""Each history's own level and scale, which let one regression serve series of any size."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.methods.baselines.format2.lags import FEW_VALUES, Lags
from tsgan_lab.methods.baselines.format2.seasonal_profile import SeasonalProfile
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.ridge.masked import weighted_mean

# A history's deviation varies by chance, so an additive profile keeps its training size unless the
# logarithm of their ratio exceeds this: a factor of 3.
_OTHER_SIZE = 1.1
_LEAST_MEAN_PROFILE = 0.2  # a multiplicative profile near 0 would blow the gain up
_LATEST_CHANGES = (3, 16)  # windows, in rows, for the most recent volatility
_SEASONAL_MARGIN = 0.1  # of the overall change; a sparse series' few pairs may agree by chance
_SHORT_HISTORY_WIDENING = 4  # of the scale that a history of few values borrows
_STILL_HISTORY_SHARE = 0.1  # of the borrowed scale, for a history that never moved
_GAP_EXPONENT = 0.25  # how the scale grows with the rows since the last value


class Scaling(NamedTuple):
    """y(t) = gain · profile(t) + offset + an anomaly of about `scale`. Each is [instance, 1]."""

    gain: Tensor
    offset: Tensor
    scale: Tensor


@dataclass(frozen=True)
class MeanChanges:
    """Mean absolute changes of a history, in the data's units. Each is [instance, its count]."""

    # 7: over one step (decayed, last 3 rows, last 16), a quarter span, a span, and the two seasons
    of_anomalies: Tensor
    of_values: Tensor  # 2: over the two seasons, without the profile
    least: Tensor  # 1: the mean over the three strides, or over a season if that is less


def mean_changes(lags: Lags, values: Tensor, anomalies: Tensor, observed: Tensor) -> MeanChanges:
    """From tables [instance, offset] at `lags.offsets`. An absent season has the overall mean."""
    dense, dense_observed = anomalies[:, : lags.dense], observed[:, : lags.dense]
    longest = max(2, min(lags.span, lags.dense // 2))
    by_stride, totals, counts = [], dense.new_zeros(1), dense.new_full((1,), 1e-9)
    for stride in (1, max(2, longest // 4), longest):
        pairs = dense_observed[:, stride:] * dense_observed[:, :-stride]
        changes = (dense[:, stride:] - dense[:, :-stride]).abs_().mul_(pairs)
        total, count = (table @ lags.decay[:-stride, None] for table in (changes, pairs))
        by_stride.append(total / count.clamp(min=1e-9))
        totals, counts = totals + total, counts + count
        if stride == 1:
            by_stride += [weighted_mean(changes[:, :n], pairs[:, :n]) for n in _LATEST_CHANGES]
    least = overall = totals / counts

    of_anomalies, of_values = [overall] * 2, [overall] * 2
    for season, at in enumerate(lags.seasonal_pairs):
        pairs = torch.mul(*observed[:, at].chunk(2, 1))
        enough = pairs.sum(1, keepdim=True) >= FEW_VALUES
        for found, table in ((of_anomalies, anomalies), (of_values, values)):
            change = weighted_mean(torch.sub(*table[:, at].chunk(2, 1)).abs(), pairs)
            found[season] = change.where(enough, overall)
            least = least.minimum(found[season] + _SEASONAL_MARGIN * overall)
    return MeanChanges(torch.cat(by_stride + of_anomalies, 1), torch.cat(of_values, 1), least)


class Scaler(nn.Module):
    """Holds the typical sizes of the training rows, for a history that cannot show its own."""

    typical_deviation: Tensor  # [column]: a history's mean absolute deviation
    typical_scale: Tensor  # [2, column]: a history's scale, and its scale over its level

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.collection = shape.members > 0
        self.register_buffer("typical_deviation", torch.ones(shape.columns))
        self.register_buffer("typical_scale", torch.ones(2, shape.columns))

    def align(
        self,
        profile: SeasonalProfile,
        instances: InstanceBatch,
        values: Tensor,
        seasonal: Tensor,
        weights: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The gain, the offset and the mean absolute deviation of `values` [instance, lag].

        `seasonal` is the profile at the same rows. A multiplicative one gets the gain
        mean(y) / mean(p), and an additive one the series' mean absolute deviation. The offset then
        makes the means agree.
        """
        columns = instances.columns[:, None]
        mean = weighted_mean(values, weights, instances.fallback[:, None])
        deviation = additive_gain = weighted_mean((values - mean).abs(), weights)
        if not self.collection:
            ratio = deviation / self.typical_deviation[columns]
            other_size = ratio.log().abs() > _OTHER_SIZE
            additive_gain = profile.spread[columns] * ratio.where(other_size, 1.0)
        multiplicative = profile.multiplicative[columns]
        mean_profile = weighted_mean(seasonal, weights, multiplicative.float())
        gain = (mean / mean_profile.clamp(min=_LEAST_MEAN_PROFILE)).where(
            multiplicative, additive_gain
        )
        return gain, mean - gain * mean_profile, deviation

    def scale(
        self,
        profile: SeasonalProfile,
        instances: InstanceBatch,
        own: Tensor,
        level: Tensor,
        count: Tensor,
        spans_unobserved: Tensor,
    ) -> Tensor:
        """The history's `own` scale, mixed with the training rows' where `count` values are few.

        All are [instance, 1]. `spans_unobserved` is the time since the last value.
        """
        typical, per_level = self.typical_scale[:, instances.columns, None]
        proportional = profile.multiplicative[instances.columns, None] & (level > 0)
        borrowed = (per_level * level).where(proportional, typical)
        prior_weight = (1 - count / FEW_VALUES).clamp(min=0)
        scale = (1 - prior_weight) * own + _SHORT_HISTORY_WIDENING * prior_weight * borrowed
        scale = scale.where(scale > 1e-6 * level, _STILL_HISTORY_SHARE * borrowed).clamp(min=1e-20)
        return scale * (1 + spans_unobserved) ** _GAP_EXPONENT
