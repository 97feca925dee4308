"""The first half of a forecast: a quantile function for each step and column."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series
from tsgan_lab.inference.normal_scores import normal_level
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.instances import InstanceBatch

# A quantile function is given at the normal scores z = −2.7, −2.25, …, 2.7. Those are the levels
# Φ(z) from 0.35 % to 99.65 %, and a Gaussian's quantiles lie on a straight line through them.
KNOTS = 13
KNOT_SPACING = 0.45
MEDIAN_KNOT = KNOTS // 2


def knot_scores(like: Tensor) -> Tensor:
    """[knot]: the normal score of each knot, on the device of `like`."""
    return (torch.arange(KNOTS, device=like.device) - MEDIAN_KNOT) * KNOT_SPACING


def interpolate(knots: Tensor, scores: Tensor) -> Tensor:
    """Quantiles `knots` [instance, lead, knot] at normal `scores` [draw, instance, lead].

    Linear between the knots, and beyond the outer ones.
    """
    position = (scores / KNOT_SPACING + MEDIAN_KNOT).permute(1, 2, 0)
    below = position.detach().clamp(0, KNOTS - 2).long()
    slopes = knots.diff(dim=2).gather(2, below)
    return knots.gather(2, below).addcmul(slopes, position - below).permute(2, 0, 1)


def pinball_loss(knots: Tensor, target: Tensor) -> Tensor:
    """Σ_k w_k · 2 ρ(τ_k, y − K_k), from `knots` [..., knot] and `target` [...].

    ρ(τ, e) = e (τ − 1[e < 0]) at the knots' levels τ = Φ(z). Weights w ∝ exp(−z² / 2) would give
    the CRPS without sampling noise; w ∝ exp(−z² / 4) heeds the tails more.
    """
    scores = knot_scores(knots)
    levels, weights = normal_level(scores), (-scores.square() / 4).exp()
    errors = target[..., None] - knots
    weights = weights / weights.sum()
    return (errors * (errors.detach().sign() + (2 * levels - 1)) * weights).sum(-1)


@dataclass(frozen=True)
class QuantileFunction:
    """Q(z) = max(floor, location + scale · interpolate(knots, z)), for a normal score z."""

    location: Tensor  # [instance, lead]
    scale: Tensor  # [instance, lead or 1]
    knots: Tensor  # [instance, lead, knot], rising
    floor: Tensor | None = None  # [instance, 1]

    def __call__(self, scores: Tensor) -> Tensor:
        """[draw, instance, lead] → values of the same shape."""
        values = self.location.addcmul(self.scale, interpolate(self.knots, scores))
        return values if self.floor is None else values.maximum(self.floor)

    def scores(self, values: Tensor) -> Tensor:
        """The inverse, for `values` [instance, lead], up to one knot beyond the outer ones.

        NaN where the value is missing, or is one that Q takes for many scores, as an exact zero.
        """
        z = knot_scores(values)
        knots = self.at_knots()
        below = ((knots < values[..., None]).sum(2, keepdim=True) - 1).clamp(0, KNOTS - 2)
        low, high = knots.gather(2, below)[..., 0], knots.gather(2, below + 1)[..., 0]
        scores = z[below[..., 0]] + KNOT_SPACING * (values - low) / (high - low)
        return scores.clamp(z[0] - KNOT_SPACING, z[-1] + KNOT_SPACING)

    def at_knots(self) -> Tensor:
        """[instance, lead, knot]: Q at the knots' scores."""
        return self.at_scores(*knot_scores(self.knots).tolist()).permute(1, 2, 0)

    def at_scores(self, *scores: float) -> Tensor:
        """[score, instance, lead]: the same quantiles of every instance and lead."""
        return self(self.knots.new_tensor(scores)[:, None, None].expand(-1, *self.knots.shape[:2]))


@dataclass(frozen=True)
class MarginalForecast:
    quantiles: QuantileFunction
    volatility: Tensor  # [instance, feature]: how the history has moved, for the copula to read
    scaling: Tensor  # [instance, …]: the history's size, which a long run keeps from its start


class Marginals(nn.Module, ABC):
    """Predicts each step's distribution, and says nothing of how steps or columns move together."""

    context: int  # rows of history that it reads
    span: int  # leads that one pass predicts
    group_size: int  # columns whose instances must stay together, in order

    @abstractmethod
    def fit(self, train: Series) -> tuple[Residuals, Any]:
        """Returns out-of-sample errors for the copula, and what a training method needs."""

    @abstractmethod
    def instances(self, history: History, horizon: int) -> InstanceBatch:
        """One instance for each origin and column of `history`, origin by origin.

        Their `profile_at` must reach from the history's first row to the horizon. Long runs take
        the series' seasonal shape to be a linear function of it.
        """

    def outlier_chances(self, history: History) -> Tensor | None:
        """As `Sampler.outlier_chances`."""
        return None

    @abstractmethod
    def forward(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None = None
    ) -> MarginalForecast:
        """The first `steps` ≤ `span` leads. `scaling`, of an earlier pass, is used as it is."""
