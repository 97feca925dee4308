"""Blend a model's quantiles with the simple experts, as far as rolling origins favour those.

For the model's median m, quantiles Q and error size u, and the experts' weighted mean e:

    centre(h)   = g · m + (1 − g) · e, with less weight on any forecast that lies far from it
    blend(h, z) = centre + stretch · (Q − m)
    stretch²    = (g + (1 − g) · the experts' error size / u)² + (the forecasts' disagreement / u)²

So the bands keep the model's shape and its exact zeros, take their width from both sides' errors,
and widen where the forecasts disagree. The log-odds of the model's share g add two terms: its
advantage over the training rows, and that at the last few origins of this very history.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from tsgan_lab.methods.baselines.experts import ExpertForecast, lead_kernel
from tsgan_lab.methods.baselines.marginals import QuantileFunction

_PRIOR_SD, _CANDIDATES = 1.5, 33  # of the log-odds
_ERRORS_A_PATH = 2  # a path's errors are worth about so many independent ones
# On fewer paths a fit is frail, and its odds fall with their number to this power.
_ENOUGH_PATHS, _CAUTION = 60, 2.0
_MOST_LOG_ODDS = 4.0  # so that the latest errors can still outweigh the training rows
_WINSOR_LEVEL = 0.98  # the origins that erred most, as before a break, count no more than these
_RECENT_GAIN = 3.0  # per relative difference of the latest errors, which lies within ±2
_RECENT_PRIOR_COUNT = 2
_EXPERT_SIZE = 0.9  # their past errors include every break, so they overstate the next one
_DISAGREEMENT = 0.75  # 1 would add about the variance of a mixture
_FAR, _REWEIGHTINGS = 2.0, 2  # in error sizes: the centre is Huber's, with this limit
_FEW_ERRORS = 8  # what so many rolling errors say of the experts is half believed


class SafetyNet(nn.Module):
    log_odds: Tensor  # [column of the group, lead], from the training rows

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("log_odds", torch.zeros(0))

    def fit(self, errors: Tensor, independent_paths: float) -> None:
        """From out-of-sample `errors` [model or experts, origin, column of the group, lead].

        The log-odds are the most probable under a Gaussian prior, if the blend's errors are
        Laplacian: they minimise n · log(its mean absolute error) + (log-odds / sd)² / 2.
        """
        errors = errors.where(~errors.sum(0).isnan(), torch.nan)
        size = errors.abs().nanmean((0, 3), keepdim=True)
        errors /= size.maximum(size.nanquantile(_WINSOR_LEVEL, 1, keepdim=True))
        model, experts = errors
        candidates = torch.linspace(-_MOST_LOG_ODDS, _MOST_LOG_ODDS, _CANDIDATES)
        losses = torch.stack([experts.lerp(model, g).abs().nansum(0) for g in candidates.sigmoid()])
        leads = torch.arange(errors.shape[3])
        nearby, seen = lead_kernel(leads, leads, 1.0), (losses > 0).any(0).float()
        losses = ((losses + 1e-6) / (losses[:1] + 1e-6)).log() @ nearby / (seen @ nearby + 1e-6)
        losses = (losses + losses.mean(1, keepdim=True)) / 2  # halfway to the group's
        prior = ((candidates / _PRIOR_SD).square() / 2)[:, None, None]
        best = candidates[(_ERRORS_A_PATH * independent_paths * losses + prior).argmin(0)]
        self.log_odds = best + _CAUTION * math.log(min(1, independent_paths / _ENOUGH_PATHS))

    def share(
        self, columns: Tensor, errors: Tensor, experts: ExpertForecast, bias: float
    ) -> Tensor:
        """g [instance, lead], given the model's `errors` at the experts' first origins."""
        theirs = experts.errors[:, : errors.shape[1]]
        usual = experts.error_size[:, :1, None]  # so that two tiny errors are a tie
        advantages = ((theirs - errors) / ((theirs + errors + usual) / 2)).flatten(1)
        count = (~advantages.isnan()).sum(1, keepdim=True) + _RECENT_PRIOR_COUNT
        advantage = advantages.nansum(1, keepdim=True) / count
        recent = _RECENT_GAIN * (advantage + advantage**3)  # a wide gap is seldom chance
        trained = self.log_odds[columns % len(self.log_odds), : experts.each.shape[1]]
        seen = (~experts.errors.isnan()).sum((1, 2))[:, None]
        return 1 - (-trained - recent - bias).sigmoid() * _belief(seen)


def blend(
    model: QuantileFunction, size: Tensor, experts: ExpertForecast, share: Tensor
) -> QuantileFunction:
    """`size` [instance, lead] is the mean absolute error that the model makes on such histories.

    Where the history is too short for a rolling origin, the model stands alone.
    """
    median = model(torch.zeros_like(model.location)[None])[0]
    deviations = (model.location - median)[..., None] + model.scale[..., None] * model.knots
    each = experts.each if model.floor is None else experts.each.maximum(model.floor[..., None])
    forecasts = torch.cat([median[..., None], each], 2)
    weights = prior = torch.cat([share[..., None], (1 - share[..., None]) * experts.weights], 2)
    for _ in range(_REWEIGHTINGS + 1):
        centre = (weights * forecasts).sum(2)
        distances = (forecasts - centre[..., None]).abs()
        share, apart = weights[..., 0], (weights * distances).sum(2)
        weights = prior / (distances / (_FAR * size[..., None])).clamp(1, 1e6)
        weights = weights / weights.sum(2, keepdim=True)
    believed = _belief(experts.error_count)
    ratio = 1 + believed * (_EXPERT_SIZE * experts.error_size / size - 1)
    stretch = (share + (1 - share) * ratio).hypot(_DISAGREEMENT * apart / size)
    usable = (centre + stretch).isfinite()
    location, scale = centre.where(usable, median), stretch.where(usable, 1.0)
    return replace(model, location=location, scale=scale, knots=deviations)


def _belief(errors: Tensor) -> Tensor:
    return errors**2 / (errors**2 + _FEW_ERRORS**2)
