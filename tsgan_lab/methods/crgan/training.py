"""CR-GAN's training (Yeo, Li and Gifford 2022, algorithm 1): pre-training, then the one-step GAN.

One departure goes with the generator's `output="error"`: critic, CRPS and MMD all see a row as an
error in the generator's own units. The map depends on the true history alone and is the same for
real and fake, so the optimum is the paper's; but noise that is small beside the signal stands out.
"""

import math
from dataclasses import replace
from typing import Literal

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from tsgan_lab.losses.adversarial import masked_mean
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.crgan.networks import CRGANCritic, CRGANGenerator
from tsgan_lab.methods.crgan.training_gaussian_rnn import likelihood_terms
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Parts, Phase, Update
from tsgan_lab.training.one_step import OneStepGAN, Sequences
from tsgan_lab.training.optimiser import Optimiser

# Pre-training is not validated, so it must stop before it has learnt a short series by heart.
_MOST_PASSES = 60


@METHODS.register("crgan")
class CRGAN(OneStepGAN):
    """`warm_up` true rows precede a sequence's first target, and `free_start` a free run.

    `None` stands for the context.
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
    ) -> None:
        super().__init__(parts, batch_size, targets, 1, optimiser, critic_optimiser)
        self.warm_up = min(warm_up or self.warm_up, self.warm_up)
        if self.multi_step is not None and free_start is not None:
            self.multi_step.context = min(free_start, self.multi_step.context)
        self.pretraining = pretraining
        steps_per_pass = len(self.series) / (batch_size * self.targets)
        self.pretraining_steps = min(pretraining_steps, math.ceil(_MOST_PASSES * steps_per_pass))
        self.pretraining_optimiser = pretraining_optimiser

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
        state = self.generator.encode(real.inputs, self.targets)
        fakes = self.generator.draw(state, draws, rng)
        mean, sd, _ = self.generator.unpack(state.detach())
        return replace(real, target=(real.target - mean) / sd), (fakes - mean) / sd

    def error_scale(self) -> Tensor | float:
        return 1.0 if self.generator.output == "error" else super().error_scale()
