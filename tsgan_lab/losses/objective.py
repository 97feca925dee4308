"""The `loss.*` keys: which terms are trained on, and with what weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.losses.adversarial import Adversarial, critic_loss, generator_loss, masked_mean
from tsgan_lab.losses.penalty import gradient_penalty
from tsgan_lab.losses.proper import energy_score, fair_crps
from tsgan_lab.losses.zero_centred import scores_and_slopes

# Named scalars to log. The one called "loss" is minimised.
Terms = dict[str, Tensor]


@dataclass(frozen=True)
class Objective:
    adversarial: Adversarial | None = None
    adversarial_weight: PositiveFloat = 1.0
    penalty_weight: NonNegativeFloat = 0.0
    crps_weight: NonNegativeFloat = 0.0
    crps_draws: Annotated[int, Field(ge=2)] = 4
    mmd_weight: NonNegativeFloat | Literal["auto"] = 0.0
    mmd_ratio: PositiveFloat = 0.01
    mmd_scale: PositiveFloat = 0.5
    multi_step: Literal["mmd", "critic"] | None = None
    multi_step_order: PositiveInt = 5
    multi_step_weight: PositiveFloat | Literal["auto"] = "auto"
    free_steps: PositiveInt = 16
    generator_steps: PositiveInt = 1
    r1_r2_weight: NonNegativeFloat = 0.0
    proper: Literal["crps", "energy"] = "crps"  # the score that `crps_weight` weights
    mmd_features: NonNegativeInt = 0  # 0 for the exact kernel on a subsample

    def __post_init__(self) -> None:
        if self.multi_step is not None and self.multi_step_order > self.free_steps:
            raise TsganError(
                f"loss.multi_step_order={self.multi_step_order} does not fit the training "
                f"sequence, whose free run has loss.free_steps={self.free_steps}. "
                "Lower the order, or lengthen the run."
            )
        if self.multi_step == "critic" and self.adversarial is None:
            raise TsganError(
                "loss.multi_step=critic needs an adversarial loss. "
                "Set loss.adversarial, or use loss.multi_step=mmd."
            )

    @property
    def empty(self) -> bool:
        return self.adversarial is None and not self.crps_weight

    @property
    def regularised(self) -> bool:
        """Whether it has terms that only a one-step generator can be trained on."""
        return bool(self.mmd_weight) or self.multi_step is not None or self.generator_steps > 1

    @property
    def draws(self) -> int:
        """How many samples per example the generator's terms need."""
        return self.crps_draws if self.crps_weight else 1

    @property
    def paired(self) -> bool:
        """Whether `generator_terms` needs the critic's scores of the real examples."""
        return self.adversarial == "relativistic"

    def proper_score(
        self, draws: Tensor, target: Tensor, mask: Tensor, unit: Tensor | float = 1.0, axes: int = 1
    ) -> Tensor:
        """The mean CRPS of the cells that `mask` picks, or the energy score, in units of `unit`.

        For the energy score, the last `axes` axes make one example.
        """
        if self.proper == "crps":
            return masked_mean(fair_crps(draws, target) / unit, mask)
        mask = mask.expand_as(target)
        errors = torch.where(mask, (draws - target) / unit, 0.0).flatten(-axes)
        cells = mask.flatten(-axes).sum(-1)
        # Per root of a cell, so that it weighs about as much as the CRPS does.
        return masked_mean(energy_score(errors) / cells.clamp(min=1).sqrt(), cells > 0)

    def critic_terms(
        self,
        score: Callable[[Tensor], Tensor],
        real: Tensor,
        fake: Tensor,
        axes: int,
        rng: torch.Generator,
        mask: Tensor | None = None,
    ) -> Terms:
        """`real` and `fake` share a shape, whose last `axes` axes make one example.

        `score` maps [n, *shape] to one logit per example. `mask` picks the examples that count.
        """
        assert self.adversarial is not None
        both, terms = torch.stack([real, fake]), {}
        if self.r1_r2_weight:
            (real_scores, fake_scores), slopes = scores_and_slopes(score, both, axes)
            terms["r1_r2"] = masked_mean(slopes.mean(0), mask)
        else:
            real_scores, fake_scores = score(both)
        loss = masked_mean(critic_loss(self.adversarial, real_scores, fake_scores), mask)
        if self.r1_r2_weight:
            loss = loss + self.r1_r2_weight * terms["r1_r2"]
        if not self.penalty_weight:
            return {"loss": loss, **terms}
        penalty = masked_mean(gradient_penalty(score, real[None], fake[None], axes, rng), mask)
        # One backward pass for both, so that ranks exchange their gradients once.
        return {"loss": loss + self.penalty_weight * penalty, "penalty": penalty, **terms}

    def generator_terms(
        self,
        fake_scores: Tensor | None,
        crps: Tensor | None,
        mask: Tensor | None = None,
        real_scores: Tensor | None = None,
    ) -> Terms:
        """From the critic's logits, of which `mask` picks, and `proper_score`; `None` if unused."""
        terms: Terms = {}
        weighted = []
        if self.adversarial is not None and fake_scores is not None:
            losses = generator_loss(self.adversarial, fake_scores, real_scores)
            terms["adversarial"] = masked_mean(losses, mask)
            weighted.append(self.adversarial_weight * terms["adversarial"])
        if crps is not None:
            terms[self.proper] = crps
            weighted.append(self.crps_weight * crps)
        return {"loss": torch.stack(weighted).sum(), **terms}
