"""CR-GAN's training (Yeo, Li and Gifford 2022, algorithm 1): pre-training, then the one-step GAN.

Let c be the true history, y the true next row, x a draw of it, and D the sigmoid of the critic's
score. With the weights in `configs/loss/`, the networks minimise:

    critic:                  -log D(y | c) - log(1 - D(x | c))
    generator, crgan_paper:  -log D(x | c) + 20 MMD²(all x, all y)
    generator, crgan:        -0.3 log D(x | c) + CRPS + 60 MMD²(all x, all y)

`loss=crgan_m5`, `crgan_d5` and the like add a term on free runs. `training/one_step.py` computes
the losses, and `training/consistency.py` the regularisers.

`model=crgan` departs from the paper in two ways. The CRPS keeps learning the dynamics while the
critic and the MMD learn the noise. And with the generator's `output="error"`, all three compare
standardised errors, (row - mean) / sd, so that noise which is small beside the signal stands out.
That map depends only on c and is the same for x and y, so the optimum is the paper's.
"""

import math
from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from tsgan_lab.losses.adversarial import masked_mean
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.crgan.networks import CRGANCritic, CRGANGenerator
from tsgan_lab.methods.crgan.training_gaussian_rnn import likelihood_terms
from tsgan_lab.randomness import integers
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


@dataclass(frozen=True)
class ErrorSequences(Sequences):
    """Sequences whose targets are standardised errors, (row - mean) / sd."""

    state: Tensor  # the generator's, detached; it holds that mean and sd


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

    def phases(self) -> list[Phase]:
        networks = nn.ModuleList([self.generator] + ([] if self.critic is None else [self.critic]))
        update = Update("pretraining", networks, self.pretraining_optimiser, self.pretraining_terms)
        return [Phase("pretraining", [update], self.pretraining_steps), *super().phases()]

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
        errors = ErrorSequences(
            **vars(real) | {"target": (real.target - mean) / sd}, state=state.detach()
        )
        return errors, self._drawn_errors(state, draws, rng)

    def marginal_terms(
        self, real: Sequences, fake: Tensor, base_loss: Tensor, rng: torch.Generator
    ) -> Terms:
        """The marginal MMD. On errors and with random features, it trains only the noise's shape.

        It then draws anew from the detached state, and compares one random column per update: in
        many dimensions, a narrow kernel finds no two points close. The term is divided by the
        number of columns.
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
        return terms | {"loss": terms["loss"] / columns}

    def _drawn_errors(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        mean, sd, _ = self.generator.unpack(state.detach())
        return (self.generator.draw(state, draws, rng) - mean) / sd

    def error_scale(self) -> Tensor | float:
        return 1.0 if self.generator.output == "error" else super().error_scale()
