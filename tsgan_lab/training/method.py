"""The step that every method shares.

A method lists its phases, and each phase the updates that make up one step. All else is here:
optimisers, schedules, clipping, the exchange of gradients, averaged weights and randomness.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from tsgan_lab import parallel
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.losses.objective import Objective, Terms
from tsgan_lab.randomness import derive_seed, stream
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.record import Record


@dataclass(frozen=True)
class Parts:
    """What every method is given."""

    generator: Sampler
    critic: nn.Module | None  # None if the loss has no adversarial term
    objective: Objective
    train: Series
    seed: int
    max_steps: int
    average: float  # decay of the generator's averaged weights; 0 for none


@dataclass(frozen=True)
class Update:
    """One optimiser's move. Updates of the same name share their optimiser across phases."""

    name: str
    network: nn.Module
    optimiser: Optimiser
    loss: Callable[[torch.Generator], Terms]  # draws its own batch from the stream that it is given
    repeats: int = 1  # times per step
    every: int = 1  # or only in every n-th step


@dataclass(frozen=True)
class Phase:
    name: str
    updates: list[Update]
    steps: int | None = None  # `max_steps` caps it, and stands in for None


class Method(LightningModule, ABC):
    """Only the last phase is validated. Each later phase starts from the averaged weights."""

    regularises = False  # True if it applies the objective's MMD and multi-step terms
    needs_loss = True  # False if it brings its own, and `loss=none` is the only choice

    def __init__(self, parts: Parts) -> None:
        super().__init__()
        if parts.objective.regularised and not self.regularises:
            raise TsganError(
                "The MMD and multi-step regularisers need a model that draws one step at a time, "
                "such as crgan, forgan or mtgan. Pick another loss=."
            )
        if parts.objective.empty and self.needs_loss:
            raise TsganError(
                "This model needs a loss to train on. Leave out loss=, or pick another."
            )
        if not parts.objective.empty and not self.needs_loss:
            raise TsganError("This model is trained on a loss of its own. Leave out loss=.")
        self.automatic_optimization = False
        self.generator = parts.generator
        self.critic = parts.critic
        self.objective = parts.objective
        self.series = parts.train
        self.seed = parts.seed
        self.max_steps = parts.max_steps
        self.decay = parts.average
        self.averaged = copy.deepcopy(parts.generator).requires_grad_(False).eval()
        self.record = Record()
        self.steps_done = 0
        self.phase_index = 0
        self.phase_step = 0

    @abstractmethod
    def phases(self) -> list[Phase]: ...

    @cached_property
    def plan(self) -> list[Phase]:
        return [phase for phase in self.phases() if phase.steps != 0]

    @cached_property
    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        updates = {update.name: update for phase in self.plan for update in phase.updates}
        return {
            name: update.optimiser.build(p for p in update.network.parameters() if p.requires_grad)
            for name, update in updates.items()
        }

    def length(self, phase: Phase) -> int:
        return min(phase.steps or self.max_steps, self.max_steps)

    @property
    def steps_left(self) -> int:
        planned = sum(self.length(phase) for phase in self.plan[self.phase_index :])
        return max(0, planned - self.phase_step)

    @property
    def ended(self) -> bool:
        """A run that was stopped early goes on only if it is given more steps."""
        stopped = self.record.stopped_under == self.max_steps
        return self.steps_left == 0 or stopped or self.record.diverged_at is not None

    @property
    def in_last_phase(self) -> bool:
        return self.phase_index == len(self.plan) - 1

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        return list(self.optimisers.values())

    def on_fit_start(self) -> None:
        self.series = self.series.to(self.device)

    def training_step(self, batch: int) -> None:
        self.advance()

    def advance(self) -> None:
        """One generator update, with whatever other updates go with it."""
        if self.phase_step >= self.length(self.plan[self.phase_index]):
            self.generator.load_state_dict(self.averaged_generator().state_dict())
            self.phase_index, self.phase_step = self.phase_index + 1, 0
        phase = self.plan[self.phase_index]
        rng = self._seed_step()
        for update in phase.updates:
            if self.phase_step % update.every == 0:
                for _ in range(update.repeats):
                    self._move(update, self.phase_step / self.length(phase), rng)
        self._average()
        self.phase_step += 1
        self.steps_done += 1

    def _seed_step(self) -> torch.Generator:
        """Randomness from (seed, rank, step) alone, so that a resumed run needs no stored state."""
        keys = self.seed, parallel.rank(), self.steps_done
        # Dropout can draw only from the global streams.
        torch.default_generator.manual_seed(derive_seed(*keys, 1))
        if self.device.type in ("cuda", "mps"):
            torch.get_device_module(self.device).manual_seed(derive_seed(*keys, 1))
        return stream(*keys, device=self.device if self.device.type == "cuda" else "cpu")

    def _move(self, update: Update, progress: float, rng: torch.Generator) -> None:
        optimiser = self.optimisers[update.name]
        group = optimiser.param_groups[0]
        group["lr"] = update.optimiser.rate(progress)
        terms = update.loss(rng)
        # Naming the inputs keeps gradients out of the other networks, without toggling them.
        terms["loss"].backward(inputs=group["params"])
        parallel.average_over_ranks([p.grad for p in group["params"] if p.grad is not None])
        if update.optimiser.clip_norm is not None:
            nn.utils.clip_grad_norm_(group["params"], update.optimiser.clip_norm)
        optimiser.step()
        for parameter in group["params"]:
            parameter.grad = None
        self.record.add(update.name, terms)

    @cached_property
    def _weights(self) -> tuple[list[Tensor], list[Tensor]]:
        return list(self.averaged.parameters()), list(self.generator.parameters())

    @torch.no_grad()
    def _average(self) -> None:
        # The decay starts low, so that a short run is not dominated by its first weights.
        decay = min(self.decay, self.phase_step / (self.phase_step + 9))
        torch._foreach_lerp_(*self._weights, 1 - decay)

    def averaged_generator(self) -> Sampler:
        for kept, live in zip(self.averaged.buffers(), self.generator.buffers(), strict=True):
            kept.copy_(live)
        return self.averaged.eval()

    def snapshot(self) -> dict[str, Any]:
        """All that a resumed run needs, as tensors and plain values."""
        return {
            "state_dict": self.state_dict(),
            "optimisers": {name: each.state_dict() for name, each in self.optimisers.items()},
            "global_step": self.steps_done,
            "phase_index": self.phase_index,
            "phase_step": self.phase_step,
            "record": self.record.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.load_state_dict(snapshot["state_dict"])
        for name, optimiser in self.optimisers.items():
            optimiser.load_state_dict(snapshot["optimisers"][name])
        self.steps_done = snapshot["global_step"]
        self.phase_index = snapshot["phase_index"]
        self.phase_step = snapshot["phase_step"]
        self.record = Record(**snapshot["record"])
