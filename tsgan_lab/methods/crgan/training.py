"""CR-GAN's training (Yeo, Li and Gifford 2022, algorithm 1): pre-training, then the one-step GAN.

Let c be the true history, y the true next row, x a draw of it, and D the sigmoid of the critic's
score. With the weights in `configs/loss/`, the networks minimise:

    critic:                  -log D(y | c) - log(1 - D(x | c))
    generator, crgan_paper:  -log D(x | c) + 20 MMD²(all x, all y)
    generator, crgan:        -0.3 log D(x | c) + CRPS + 60 MMD²(all x, all y) + anchor

`loss=crgan_m5`, `crgan_d5` and the like add a term on free runs. `training/one_step.py` computes
the losses, and `training/consistency.py` the regularisers.

`model=crgan` departs from the paper in two ways. The CRPS keeps learning the dynamics while the
critic and the MMD learn the noise. And with the generator's `output="error"`, all three compare
standardised errors, (row - mean) / sd, so that noise which is small beside the signal stands out.
That map depends only on c and is the same for x and y, so the optimum is the paper's. The
anchor keeps the real errors, pooled over a batch, at mean 0 and variance 1.
"""

import math
from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from tsgan_lab.losses.adversarial import masked_mean
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.crgan.networks import CRGANCritic, CRGANGenerator
from tsgan_lab.methods.crgan.training_gaussian_rnn import likelihood_terms
from tsgan_lab.randomness import integers, stream
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Parts, Phase, Update
from tsgan_lab.training.one_step import OneStepGAN
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.sequences import Sequences

# Passes over the data, chosen by trial. Pre-training is not validated, so it must stop before it
# has memorised a short series.
_MAX_PRETRAINING_PASSES = 60
# But the effect of the calendar and covariates takes this many updates, however short the series.
_EFFECT_STEPS = 150
# The errors' quantiles come from random sequences. So many passes add a fifth to the variance that
# the rows themselves give, and the limit on cells bounds the cost.
_QUANTILE_PASSES, _MAX_QUANTILE_CELLS = 5, 2_000_000


@dataclass(frozen=True)
class ErrorSequences(Sequences):
    """Sequences whose targets are standardised errors, (row - mean) / sd."""

    state: Tensor  # the generator's, detached; it holds that mean and sd
    anchor: Tensor  # `_anchor` of the errors, with its gradient on that mean and sd


def _anchor(errors: Tensor, mask: Tensor) -> Tensor:
    """mean(e)² + (mean(e² - 1) / 2)² of errors e [batch, target, column], averaged over columns.

    The likelihood has the same optimum, but pulls on each row alone, and so learns by heart where
    the rare large errors fell.
    """
    moments = torch.stack([errors, (errors.square() - 1) / 2]).where(mask, 0)
    return (moments.sum((1, 2)) / mask.sum((0, 1)).clamp(min=1)).square().sum(0).mean()


@METHODS.register("crgan")
class CRGAN(OneStepGAN):
    """`OneStepGAN` with one critic step, after a phase of pre-training.

    Args:
        warm_up: The true rows before a sequence's first target; None for the context.
        pretraining: "mse" trains both recurrent networks as regressions, as the paper does
            (section 3). "likelihood" trains the generator as a Gaussian RNN, which fits its sd too.
        pretraining_steps: The most steps of that phase; 0 skips it.
        pretraining_optimiser: Its optimiser.
        free_start: The true rows before a free run of `loss.multi_step`; None for the context.
        most_passes: With `output="error"`, the one-step losses move the mean and sd for this many
            passes over the data, and after that only the shape of the noise. None for no limit.
        anchor_weight: That of the anchor, which `marginal_terms` adds.

    The other arguments are those of `OneStepGAN`.
    """

    generator: CRGANGenerator
    critic: CRGANCritic | None

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        targets: PositiveInt,
        warm_up: PositiveInt | None,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
        pretraining: Literal["likelihood", "mse"],
        pretraining_steps: NonNegativeInt,
        pretraining_optimiser: Optimiser,
        free_start: PositiveInt | None = None,
        most_passes: PositiveInt | None = None,
        anchor_weight: NonNegativeFloat = 0.0,
    ) -> None:
        critic_steps = 1
        super().__init__(parts, batch_size, targets, critic_steps, optimiser, critic_optimiser)
        self.warm_up = min(warm_up or self.warm_up, self.warm_up)
        if self.multi_step is not None and free_start is not None:
            self.multi_step.context = min(free_start, self.multi_step.context)
        self.pretraining = pretraining
        steps_per_pass = len(self.series) / (batch_size * self.targets)
        enough = math.ceil(_MAX_PRETRAINING_PASSES * steps_per_pass)
        if self.generator.conditions.known:
            enough = max(enough, _EFFECT_STEPS)
        self.pretraining_steps = min(pretraining_steps, enough)
        self.pretraining_optimiser = pretraining_optimiser
        self.dynamics_steps = math.inf if most_passes is None else most_passes * steps_per_pass
        self.anchor_weight = anchor_weight

    def phases(self) -> list[Phase]:
        networks = nn.ModuleList([self.generator] + ([] if self.critic is None else [self.critic]))
        update = Update("pretraining", networks, self.pretraining_optimiser, self.pretraining_terms)
        return [Phase("pretraining", [update], self.pretraining_steps), *super().phases()]

    def advance(self) -> None:
        super().advance()
        if not self.in_last_phase and self.phase_step == self.length(self.plan[0]):
            self._fit_error_quantiles()

    @torch.no_grad()
    def _fit_error_quantiles(self) -> None:
        """On the errors that pre-training leaves. Every rank draws the same sequences."""
        if self.generator.error_quantiles is None:
            return
        network, rng, errors = self.plain_average(), stream(self.seed), []
        assert isinstance(network, CRGANGenerator)
        cells = min(_QUANTILE_PASSES * self.series.values.numel(), _MAX_QUANTILE_CELLS)
        sizes = self.batch_size, self.warm_up, self.targets
        while cells > 0:
            real = Sequences.random(network, self.series, *sizes, rng)
            mean, sd, _ = network.unpack(real.state_of(network))
            errors.append(((real.target - mean) / sd).where(real.mask, torch.nan).flatten(0, 1))
            cells -= mean.numel()
        self.generator.error_quantiles.fit(torch.cat(errors), self.series.mask.sum(0))

    def pretraining_terms(self, rng: torch.Generator) -> Terms:
        real = self.sequences(rng)
        if self.pretraining == "likelihood":
            return likelihood_terms(self.generator, real)
        mean, _, _ = self.generator.unpack(real.state_of(self.generator))
        means = [mean]
        if self.critic is not None:
            means.append(self.critic.regression(self.critic.encode(real.inputs, self.targets)))
        errors = (torch.stack(means) - real.target) / self.generator.error_scale()
        return {"loss": masked_mean(errors.square(), real.mask)}

    def real_and_fakes(self, draws: int, rng: torch.Generator) -> tuple[Sequences, Tensor]:
        if self.generator.output != "error":
            return super().real_and_fakes(draws, rng)
        trains_dynamics = torch.is_grad_enabled() and self.phase_step < self.dynamics_steps
        with torch.set_grad_enabled(trains_dynamics):
            real = self.sequences(rng)
            state = real.state_of(self.generator)
        mean, sd, _ = self.generator.unpack(state.detach())
        live_mean, live_sd, _ = self.generator.unpack(state)
        errors = ErrorSequences(
            **vars(real) | {"target": (real.target - mean) / sd},
            state=state.detach(),
            anchor=_anchor((real.target - live_mean) / live_sd, real.mask),
        )
        return errors, self._drawn_errors(state, draws, rng)

    def marginal_terms(
        self, real: Sequences, fake: Tensor, base_loss: Tensor, rng: torch.Generator
    ) -> Terms:
        """The marginal MMD. On errors and with random features, it trains only the noise's shape.

        It then draws anew from the detached state, and compares one random column per update: in
        many dimensions, a narrow kernel finds no two points close. The term is divided by the
        number of columns.

        Since the other losses move the mean and sd too, these can drift one way while the head
        makes up for it. The errors' unit then changes, and with it the kernel's width in the data's
        units. The anchor holds them in place.
        """
        if not (isinstance(real, ErrorSequences) and self.objective.mmd_features):
            return super().marginal_terms(real, fake, base_loss, rng)
        columns = fake.shape[-1]
        column = integers(columns, (1,), fake, rng)
        one_column = Sequences(
            real.inputs, real.target.detach()[..., column], real.mask[..., column]
        )
        fake = self._drawn_errors(real.state, 1, rng)[0][..., column]
        terms = super().marginal_terms(one_column, fake, base_loss, rng)
        loss = terms["loss"] / columns
        if self.anchor_weight:
            loss = loss + self.anchor_weight * real.anchor
        return terms | {"loss": loss}

    def _drawn_errors(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        mean, sd, _ = self.generator.unpack(state.detach())
        return (self.generator.draw(state, draws, rng) - mean) / sd

    def error_scale(self) -> Tensor | float:
        return 1.0 if self.generator.output == "error" else super().error_scale()
