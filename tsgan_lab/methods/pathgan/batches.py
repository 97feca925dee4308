"""PathGAN's training batches: instances with the cross-validated ridge's forecast and the truth."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.ridge.fitting import CrossFit
from tsgan_lab.methods.baselines.ridge.masked import is_zero
from tsgan_lab.methods.pathgan.inputs import Conditioning
from tsgan_lab.randomness import uniform

if TYPE_CHECKING:
    from tsgan_lab.methods.pathgan.networks import NetworkMarginals

# This share of the instances is cut to at most so many rows, as a new series would be.
_SHORT_SHARE, _SHORT_ROWS = 0.04, 32
_LEAST_KEPT_SHARE = 0.3
# An exact zero's target lies this far below zero, in units: any draw below zero becomes a zero.
_BELOW_ZERO = 0.25
_WEIGHT_RANGE = (0.1, 4)  # times the median weight


@dataclass(frozen=True)
class TrainingBatch:
    given: Conditioning
    volatility: Tensor  # [instance, feature]
    zero_floor: Tensor  # [instance, 1]
    # The rest is [instance, lead].
    real: Tensor  # (y − location) / unit
    target: Tensor  # the same, with exact zeros moved below zero
    observed: Tensor  # 1 or 0
    weights: Tensor  # in the loss; they add up to 1


def training_instances(
    cross_fit: CrossFit, count: int, context: int, rng: torch.Generator
) -> tuple[InstanceBatch, Tensor]:
    """About `count` instances, some with their histories cut short; and their origins' segments."""
    sampler, size = cross_fit.sampler, cross_fit.sampler.group_size
    segments, rows = sampler.draw(math.ceil(count / size), rng, warm_up=2)
    instances = sampler.at(segments, rows)
    pick, share = uniform((2, len(segments)), sampler.mean_change, rng).repeat_interleave(size, 1)
    available = instances.rows - instances.first
    # A history shorter than the context is cut at random, or its length would give away the date.
    cut = available * (_LEAST_KEPT_SHARE + share).clamp(max=1)
    length = cut.where(available < context, available)
    length = (_SHORT_ROWS**share).where(pick < _SHORT_SHARE, length).long().clamp(min=1)
    instances.first.copy_(instances.first.maximum(instances.rows - length))
    return instances, segments


def draw_batch(
    marginals: "NetworkMarginals",
    cross_fit: CrossFit,
    count: int,
    leads: Tensor,
    rng: torch.Generator,
) -> TrainingBatch:
    instances, segments = training_instances(
        cross_fit, count, marginals.ridge.features.lags.context, rng
    )
    ridge = marginals.ridge.forecast(instances, leads, cross_fit.weight(instances, leads))
    given, origin = marginals.inputs(instances, ridge), ridge.origin
    values, observed = cross_fit.sampler.targets(instances, segments, leads)
    observed *= origin.count.clamp(max=1)  # an empty history teaches nothing
    real = (values - given.location) / given.unit * observed
    target = real - _BELOW_ZERO * origin.zero_floor * is_zero(values)
    # Errors are in units of s · σ. The weight puts s back, so a series' volatile times count more.
    usual_change = cross_fit.sampler.mean_change[segments].view(-1, 1)
    relative_scale = (origin.scaling.scale / usual_change).nan_to_num(1.0, 1.0)
    relative_scale = relative_scale / relative_scale.median().clamp(min=1e-6)
    weights = observed * relative_scale.clamp(*_WEIGHT_RANGE)
    weights /= weights.sum().clamp(min=1)
    volatility, zero_floor = origin.volatility, origin.zero_floor
    return TrainingBatch(given, volatility, zero_floor, real, target, observed, weights)


def spread_leads(span: int, count: int, with_first: bool, pick: Tensor) -> Tensor:
    """One lead from each of `count` equal parts of the span, by `pick` [count] in [0, 1)."""
    parts = torch.arange(count, device=pick.device)
    leads = ((parts + pick) * (span / count)).long().clamp(max=span - 1)
    return leads * parts.clamp(max=1) if with_first else leads
