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

# What a loss function returns: scalars by name, such as {"loss": total, "crps": crps}. All are
# logged, and the one called "loss" is minimised.
Terms = dict[str, Tensor]


@dataclass(frozen=True)
class Objective:
    """The two losses of a GAN, as weighted sums of terms. A method has it as `self.objective`.

        critic:     adversarial + penalty_weight · gradient penalty + r1_r2_weight · (R1 + R2) / 2
        generator:  adversarial_weight · adversarial + crps_weight · proper score

    Methods that draw one step at a time add the regularisers of `training/consistency.py` to the
    generator's loss. The settings from `mmd_weight` down are for those; other methods refuse to
    turn them on.

    Args:
        adversarial: A loss from the table in `adversarial.py`, or None to train without a critic.
        adversarial_weight, penalty_weight, r1_r2_weight, crps_weight: The weights above.
        proper: The proper score: the CRPS of each cell, or the energy score of each example.
        crps_draws: The draws per example that estimate it.
        mmd_weight: The weight of the MMD between pooled one-step draws and the data. "auto" holds
            that term at `mmd_ratio` times the generator's loss above.
        mmd_scale: The Gaussian kernel's width, for one column.
        mmd_features: The random frequencies that approximate the kernel; 0 for the exact kernel on
            a subsample.
        multi_step: Whether an MMD or a second critic compares x(t + n) - x(t) in free runs and
            data; None for neither.
        multi_step_order: That n.
        multi_step_weight: That term's weight. "auto" follows `mmd_ratio` for an MMD, and is
            `adversarial_weight` for a critic.
        free_steps: The length of those free runs.
        generator_steps: Generator updates for each round of critic updates.

    Raises:
        TsganError: If n exceeds `free_steps`, or a second critic has no adversarial loss.
    """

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
    proper: Literal["crps", "energy"] = "crps"
    mmd_features: NonNegativeInt = 0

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
        """True if there is neither an adversarial term nor a proper score, as in `loss=none`."""
        return self.adversarial is None and not self.crps_weight

    @property
    def regularised(self) -> bool:
        """True if any of CR-GAN's settings is on. Only one-step methods support them."""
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
        """The mean CRPS or energy score over the observed cells.

        Args:
            draws: [draw, *shape].
            target: [*shape].
            mask: True where `target` is observed.
            unit: What errors are divided by: a number, or [column].
            axes: How many of the last axes make one example, for the energy score.

        Returns:
            A scalar, to pass to `generator_terms`.
        """
        if self.proper == "crps":
            return masked_mean(fair_crps(draws, target) / unit, mask)
        mask = mask.expand_as(target)
        errors = torch.where(mask, (draws - target) / unit, 0.0).flatten(-axes)
        cells = mask.flatten(-axes).sum(-1)
        # A norm grows as √cells. Divided by that, the score is about as large as a mean CRPS.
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
        """The critic's loss on a batch of real and fake examples.

        Args:
            score: The critic. It maps [n, *shape] to one logit per example.
            real: [*shape].
            fake: [*shape].
            axes: How many of the last axes make one example.
            rng: The source of the gradient penalty's interpolation points.
            mask: True for the examples that count; None for all.

        Returns:
            "loss"; the mean logits "score_real" and "score_fake"; and the unweighted "penalty" and
            "r1_r2" where they are used.
        """
        assert self.adversarial is not None
        both, terms = torch.stack([real, fake]), {}
        if self.r1_r2_weight:
            (real_scores, fake_scores), slopes = scores_and_slopes(score, both, axes)
            terms["r1_r2"] = masked_mean(slopes.mean(0), mask)
        else:
            real_scores, fake_scores = score(both)
        terms["score_real"] = masked_mean(real_scores.detach(), mask)
        terms["score_fake"] = masked_mean(fake_scores.detach(), mask)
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
        """The generator's loss.

        Args:
            fake_scores: The critic's logits for the fakes, or None without a critic.
            crps: The result of `proper_score`, or None if `crps_weight` is 0.
            mask: True for the logits that count; None for all.
            real_scores: The logits for the real examples. They are needed only if `paired`.

        Returns:
            "loss", and the unweighted "adversarial" and "crps" or "energy" where they are used.

        Raises:
            TsganError: If the loss is relativistic and `real_scores` is missing.
        """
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
