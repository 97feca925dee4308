"""The conditional GAN of ForGAN, CR-GAN and MTGAN: given the true history, draw the next row."""

from dataclasses import dataclass
from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor

from tsgan_lab.losses.adversarial import masked_mean
from tsgan_lab.losses.objective import Terms
from tsgan_lab.losses.proper import fair_crps
from tsgan_lab.networks.base import StepCritic, StepGenerator
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser


@dataclass(frozen=True)
class Sequences:
    """True rows, of which each of the last few is to be drawn from all before it."""

    inputs: Tensor  # [batch, context + targets - 1, column]
    target: Tensor  # [batch, targets, column]
    mask: Tensor  # like target

    def with_gaps(self, fake: Tensor) -> Tensor:
        """A fake takes the real row's filling in its gaps, so that they tell the critic nothing."""
        return torch.where(self.mask, fake, self.target)


@METHODS.register("one_step")
class OneStepGAN(Method):
    """`targets` rows of each sequence are scored, which shares one pass of the recurrent layers."""

    generator: StepGenerator
    critic: StepCritic | None

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        targets: PositiveInt,
        critic_steps: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
    ) -> None:
        super().__init__(parts)
        self.batch_size = batch_size
        self.targets = min(targets, max(1, (len(self.series) - self.generator.context) // 2))
        self.critic_steps = critic_steps
        self.optimiser = optimiser
        self.critic_optimiser = critic_optimiser
        self.series.origins(self.generator.context, self.targets)  # refuses too short a series
        if self.critic is not None:
            self.critic.initialise(self.series)

    def phases(self) -> list[Phase]:
        updates = [Update("generator", self.generator, self.optimiser, self.generator_terms)]
        if self.critic is not None:
            critic = Update(
                "critic", self.critic, self.critic_optimiser, self.critic_terms, self.critic_steps
            )
            updates.insert(0, critic)
        return [Phase("adversarial", updates)]

    def sequences(self, rng: torch.Generator) -> Sequences:
        batch = self.series.random_batch(self.batch_size, self.generator.context, self.targets, rng)
        inputs = torch.cat([batch.history.values, batch.target[:, :-1]], 1)
        return Sequences(inputs, batch.target, batch.mask)

    def critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.critic is not None
        real = self.sequences(rng)
        with torch.no_grad():
            fake = self.generator.draw(self.generator.encode(real.inputs, self.targets), 1, rng)[0]
        # The history is read once, for the real and the fake candidate alike.
        score = partial(self.critic.score, self.critic.encode(real.inputs, self.targets))
        return self.objective.critic_terms(
            score, real.target, real.with_gaps(fake), 1, rng, real.mask.any(-1)
        )

    def generator_terms(self, rng: torch.Generator) -> Terms:
        real = self.sequences(rng)
        state = self.generator.encode(real.inputs, self.targets)
        fakes = self.generator.draw(state, self.objective.draws, rng)
        scores = crps = None
        if self.critic is not None:
            with torch.no_grad():  # only the candidate's way through the critic needs a gradient
                critic_state = self.critic.encode(real.inputs, self.targets)
            scores = self.critic.score(critic_state, real.with_gaps(fakes[:1]))
        if self.objective.crps_weight:
            errors = fair_crps(fakes, real.target) / self.generator.error_scale()
            crps = masked_mean(errors, real.mask)
        return self.objective.generator_terms(scores, crps, real.mask.any(-1))
