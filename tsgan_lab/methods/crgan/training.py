"""CR-GAN's training (Yeo, Li and Gifford 2022, algorithm 1): pre-training, then the one-step GAN.

One departure goes with the generator's `output="error"`: critic, CRPS and MMD all see a row as an
error in the generator's own units. The map depends on the true history alone and is the same for
real and fake, so the optimum is the paper's; but noise that is small beside the signal stands out.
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
from tsgan_lab.training.one_step import OneStepGAN, Sequences
from tsgan_lab.training.optimiser import Optimiser

# Pre-training is not validated, so it must stop before it has learnt a short series by heart.
_MOST_PASSES = 60


@dataclass(frozen=True)
class Errors(Sequences):
    """Targets in the generator's own units, and the state that set those, without a gradient."""

    state: Tensor


@METHODS.register("crgan")
class CRGAN(OneStepGAN):
    """`warm_up` true rows precede a sequence's first target, and `free_start` a free run.

    `None` stands for the context. After `most_passes` over the data in the adversarial phase, an
    error generator's mean and sd stay as they are, and only the shape of its noise learns on.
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
        super().__init__(parts, batch_size, targets, 1, optimiser, critic_optimiser)
        self.warm_up = min(warm_up or self.warm_up, self.warm_up)
        if self.multi_step is not None and free_start is not None:
            self.multi_step.context = min(free_start, self.multi_step.context)
        self.pretraining = pretraining
        steps_per_pass = len(self.series) / (batch_size * self.targets)
        self.pretraining_steps = min(pretraining_steps, math.ceil(_MOST_PASSES * steps_per_pass))
        self.pretraining_optimiser = pretraining_optimiser
        self.dynamics_steps = math.inf if most_passes is None else most_passes * steps_per_pass

    def phases(self) -> list[Phase]:
        networks = nn.ModuleList([self.generator] + ([] if self.critic is None else [self.critic]))
        update = Update("pretraining", networks, self.pretraining_optimiser, self.pretraining_terms)
        return [Phase("pretraining", [update], self.pretraining_steps), *super().phases()]

    def pretraining_terms(self, rng: torch.Generator) -> Terms:
        """The generator as a Gaussian RNN; or, as in the paper, both nets as regressions."""
        real = self.sequences(rng)
        if self.pretraining == "likelihood":
            return likelihood_terms(self.generator, real)
        means = [self.generator.unpack(self.generator.encode(real.inputs, self.targets))[0]]
        if self.critic is not None:
            means.append(self.critic.regression(self.critic.encode(real.inputs, self.targets)))
        errors = (torch.stack(means) - real.target) / self.generator.error_scale()
        return {"loss": masked_mean(errors.square(), real.mask)}

    def drawn(self, draws: int, rng: torch.Generator) -> tuple[Sequences, Tensor]:
        if self.generator.output != "error":
            return super().drawn(draws, rng)
        real = self.sequences(rng)
        learning = torch.is_grad_enabled() and self.phase_step < self.dynamics_steps
        with torch.set_grad_enabled(learning):
            state = self.generator.encode(real.inputs, self.targets)
        mean, sd, _ = self.generator.unpack(state.detach())
        errors = Errors(real.inputs, (real.target - mean) / sd, real.mask, state.detach())
        return errors, self._drawn_errors(state, draws, rng)

    def marginal_terms(
        self, real: Sequences, fake: Tensor, own_loss: Tensor, rng: torch.Generator
    ) -> Terms:
        """On errors, the MMD through features is for the noise's shape, so it moves the head alone.

        It takes one column a step: among many, a narrow kernel finds no two points close.
        """
        if not (isinstance(real, Errors) and self.objective.mmd_features):
            return super().marginal_terms(real, fake, own_loss, rng)
        columns = fake.shape[-1]
        column = integers(columns, (1,), fake, rng)
        one = Sequences(real.inputs, real.target[..., column], real.mask[..., column])
        fake = self._drawn_errors(real.state, 1, rng)[0][..., column]
        terms = super().marginal_terms(one, fake, own_loss, rng)
        return terms | {"loss": terms["loss"] / columns}

    def _drawn_errors(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        mean, sd, _ = self.generator.unpack(state.detach())
        return (self.generator.draw(state, draws, rng) - mean) / sd

    def error_scale(self) -> Tensor | float:
        return 1.0 if self.generator.output == "error" else super().error_scale()
