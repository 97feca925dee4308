"""The training method. Each step updates the critic, then the generator.

A method lists its updates and computes their losses. The framework runs the optimisers, and
`self.objective` weights the terms as `loss=` says.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor

from tsgan_lab.extend import (
    METHODS,
    Batch,
    Method,
    Optimiser,
    Parts,
    Phase,
    Terms,
    Update,
    fair_crps,
    masked_mean,
)


@METHODS.register("tiny")
class Tiny(Method):
    def __init__(self, parts: Parts, batch_size: PositiveInt, optimiser: Optimiser) -> None:
        super().__init__(parts)
        self.batch_size, self.optimiser = batch_size, optimiser

    def phases(self) -> list[Phase]:
        updates = [Update("generator", self.generator, self.optimiser, self.generator_terms)]
        if self.critic is not None:  # there is none under loss=crps
            updates.insert(0, Update("critic", self.critic, self.optimiser, self.critic_terms))
        return [Phase("main", updates)]

    def draw(self, draws: int, rng: torch.Generator) -> tuple[Batch, Tensor]:
        """Real windows, and fake futures for them as [draw, batch, horizon, column]."""
        shape = self.generator.shape
        batch = self.series.random_batch(self.batch_size, shape.context, shape.horizon, rng)
        fakes = self.generator.sample(batch.history, shape.horizon, draws, rng)
        # Fakes copy the real rows' filled gaps, so that gaps give the critic no clue.
        return batch, torch.where(batch.mask, fakes, batch.target)

    def critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.critic is not None
        with torch.no_grad():
            batch, fakes = self.draw(1, rng)
        # One example is a whole path, which is the last two axes.
        return self.objective.critic_terms(self.critic, batch.target, fakes[0], axes=2, rng=rng)

    def generator_terms(self, rng: torch.Generator) -> Terms:
        batch, fakes = self.draw(self.objective.draws, rng)
        scores = None if self.critic is None else self.critic(fakes[0])
        crps = None
        if self.objective.crps_weight:
            crps = masked_mean(fair_crps(fakes, batch.target), batch.mask)
        return self.objective.generator_terms(scores, crps)
