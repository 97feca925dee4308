"""The conditional GAN of ForGAN, CR-GAN and MTGAN: given the true history, draw the next row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Batch, Series
from tsgan_lab.inference.sampler import StepCritic, StepGenerator
from tsgan_lab.losses.objective import Terms
from tsgan_lab.training import METHODS
from tsgan_lab.training.consistency import MultiStep, WeightedMMD
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser


@dataclass(frozen=True)
class Sequences:
    """True rows, of which each of the last few is to be drawn from all before it."""

    inputs: Tensor  # [batch, context + targets - 1, column]
    target: Tensor  # [batch, targets, column]
    mask: Tensor  # like target

    @classmethod
    def of(cls, batch: Batch) -> "Sequences":
        inputs = torch.cat([batch.history.values, batch.target[:, :-1]], 1)
        return cls(inputs, batch.target, batch.mask)

    def with_gaps(self, fake: Tensor) -> Tensor:
        """A fake takes the real row's filling in its gaps, so that they tell the critic nothing."""
        return torch.where(self.mask, fake, self.target)


def fitting_targets(train: Series, context: int, wanted: int) -> int:
    """Fewer on a short series, so that its sequences still differ."""
    # Of a collection, the members' mean length.
    rows = len(train) // len(train.members()[0])
    targets = min(wanted, max(1, (rows - context) // 2))
    train.origins(context, targets)  # refuses too short a series
    return targets


@METHODS.register("one_step")
class OneStepGAN(Method):
    """`targets` rows of each sequence are scored, which shares one pass of the recurrent layers."""

    regularises = True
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
        self.warm_up = self.generator.context  # rows read before the first target
        self.targets = fitting_targets(self.series, self.warm_up, targets)
        self.critic_steps = critic_steps
        self.optimiser = optimiser
        self.critic_optimiser = critic_optimiser
        if self.critic is not None:
            self.critic.initialise(self.series)
        self.marginal: WeightedMMD | None = None
        self.multi_step: MultiStep | None = None
        if self.objective.mmd_weight:
            self.marginal = WeightedMMD("mmd", self.objective.mmd_weight, self.objective)
        if self.objective.multi_step is not None:
            self.multi_step = MultiStep(self.objective, self.series, self.warm_up, batch_size)

    def phases(self) -> list[Phase]:
        critics: list[tuple[str, nn.Module | None, Callable[[torch.Generator], Terms]]]
        critics = [("critic", self.critic, self.critic_terms)]
        if self.multi_step is not None:
            second = self.multi_step.critic
            critics.append(("multi_step_critic", second, self.multi_step_critic_terms))
        every = self.objective.generator_steps
        updates = [
            Update(name, network, self.critic_optimiser, terms, self.critic_steps, every)
            for name, network, terms in critics
            if network is not None
        ]
        updates.append(Update("generator", self.generator, self.optimiser, self.generator_terms))
        return [Phase("adversarial", updates)]

    def sequences(self, rng: torch.Generator) -> Sequences:
        batch = self.series.random_batch(self.batch_size, self.warm_up, self.targets, rng)
        return Sequences.of(batch)

    def drawn(self, draws: int, rng: torch.Generator) -> tuple[Sequences, Tensor]:
        """True sequences and draws of their targets, in the units in which they are compared."""
        real = self.sequences(rng)
        state = self.generator.encode(real.inputs, self.targets)
        return real, self.generator.draw(state, draws, rng)

    def error_scale(self) -> Tensor | float:
        return self.generator.error_scale()

    def critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.critic is not None
        with torch.no_grad():
            real, (fake,) = self.drawn(1, rng)
        # The history is read once, for the real and the fake candidate alike.
        score = partial(self.critic.score, self.critic.encode(real.inputs, self.targets))
        return self.objective.critic_terms(
            score, real.target, real.with_gaps(fake), 1, rng, real.mask.any(-1)
        )

    def multi_step_critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.multi_step is not None
        return self.multi_step.critic_terms(self.generator, self.series, rng)

    def marginal_terms(
        self, real: Sequences, fake: Tensor, own_loss: Tensor, rng: torch.Generator
    ) -> Terms:
        assert self.marginal is not None
        return self.marginal(real.with_gaps(fake), real.target, own_loss, rng)

    def generator_terms(self, rng: torch.Generator) -> Terms:
        real, fakes = self.drawn(self.objective.draws, rng)
        scores = real_scores = crps = None
        if self.critic is not None:
            with torch.no_grad():  # only the candidate's way through the critic needs a gradient
                critic_state = self.critic.encode(real.inputs, self.targets)
                if self.objective.paired:
                    real_scores = self.critic.score(critic_state, real.target[None])
            scores = self.critic.score(critic_state, real.with_gaps(fakes[:1]))
        if self.objective.crps_weight:
            crps = self.objective.proper_score(fakes, real.target, real.mask, self.error_scale())
        terms = self.objective.generator_terms(scores, crps, real.mask.any(-1), real_scores)
        own_loss, extras = terms["loss"], []
        if self.marginal is not None:
            extras.append(self.marginal_terms(real, fakes[0], own_loss, rng))
        if self.multi_step is not None:
            extras.append(
                self.multi_step.generator_terms(self.generator, self.series, own_loss, rng)
            )
        for extra in extras:
            terms |= extra | {"loss": terms["loss"] + extra["loss"]}
        return terms
