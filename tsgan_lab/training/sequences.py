"""Batches for teacher forcing: each target is predicted from all the true rows before it."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import Batch, Series
from tsgan_lab.inference.conditional import ConditionalGenerator
from tsgan_lab.inference.sampler import Sampler, StepCritic, StepGenerator


@dataclass(frozen=True)
class Sequences:
    """For a `ConditionalGenerator`, `inputs` and `target` are residuals.

    They then carry the gradient of the effect that was taken off them.
    """

    inputs: Tensor  # [batch, warm-up + targets - 1, column]
    target: Tensor  # [batch, targets, column]
    mask: Tensor  # like target; True where it is observed
    conditions: Tensor | None = field(default=None, kw_only=True)  # [batch, targets, width]

    @classmethod
    def of(cls, batch: Batch) -> "Sequences":
        inputs = torch.cat([batch.history.values, batch.target[:, :-1]], 1)
        return cls(inputs, batch.target, batch.mask)

    @classmethod
    def random(
        cls,
        generator: Sampler,
        train: Series,
        size: int,
        warm_up: int,
        targets: int,
        rng: torch.Generator,
    ) -> "Sequences":
        origins = train.random_origins(size, warm_up, targets, rng)
        batch = train.batch(origins, warm_up, targets)
        if not (isinstance(generator, ConditionalGenerator) and generator.conditions.width):
            return cls.of(batch)
        earlier = targets - 1  # targets that are history to the last one
        context = max(warm_up, generator.conditions.lookback) + earlier
        rows = generator.conditions(
            train.history(origins + earlier, context), warm_up + earlier, targets
        )
        return cls(
            rows.residuals, batch.target - rows.effect, batch.mask, conditions=rows.conditions
        )

    def detached(self) -> "Sequences":
        tables = vars(self).items()
        return replace(self, **{name: t.detach() for name, t in tables if t is not None})

    def state_of(self, network: StepGenerator | StepCritic) -> Tensor:
        """The network's state before each target: what its `draw` or `score` takes."""
        state = network.encode(self.inputs, self.target.shape[1])
        if self.conditions is None:
            return state
        assert isinstance(network, ConditionalGenerator | StepCritic)
        return network.join_conditions(state, self.conditions)

    def with_gaps(self, fake: Tensor) -> Tensor:
        """`fake`, to be compared with `target.detach()`.

        It gets the target's filled gaps, so that gaps give a critic no clue. It also takes over the
        target's gradient, since a larger effect raises the generated value and not the real one.
        """
        if self.target.requires_grad:
            fake = fake + (self.target.detach() - self.target)
        return torch.where(self.mask, fake, self.target.detach())


def window_of(generator: Sampler) -> int:
    """The rows that the generator's `encode` reads for one state."""
    return generator.window if isinstance(generator, ConditionalGenerator) else generator.context


def targets_that_fit(train: Series, context: int, wanted: int) -> int:
    """The targets per sequence: `wanted`, or fewer on a short series, so that sequences differ."""
    rows = len(train) // len(train.members()[0])  # for a collection, its members' mean length
    targets = min(wanted, max(1, (rows - context) // 2))
    train.origins(context, targets)  # refuses too short a series
    return targets
