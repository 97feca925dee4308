"""The step that every method shares.

A method lists its phases, and each phase the updates that make up one step. All else is here:
optimisers, schedules, clipping, the exchange of gradients, averaged weights, precision and
randomness. It needs no Lightning, so a plugin that holds a method still loads without it.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from tsgan_lab import parallel
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.losses.objective import Objective, Terms
from tsgan_lab.randomness import derive_seed, stream
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.precision import Precision, mixed, narrow_type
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
    prepared: Any = None  # what the generator's `initialise` or `refit` returned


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


class Method(nn.Module, ABC):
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
        self.generator = parts.generator
        self.critic = parts.critic
        self.objective = parts.objective
        self.series = parts.train
        self.seed = parts.seed
        self.max_steps = parts.max_steps
        self.decay = parts.average
        self.ema = copy.deepcopy(parts.generator).requires_grad_(False).eval()
        self.record = Record()
        self.steps_done = 0
        self.phase_index = 0
        self.phase_step = 0
        self.stretched: dict[str, int] = {}  # the phases' lengths, if a Trainer has set the total
        self.narrow: torch.dtype | None = None  # in which the losses are computed
        self.scalers: dict[str, torch.amp.GradScaler] = {}
        self.on_gradients: Callable[[torch.optim.Optimizer], None] | None = None

    @abstractmethod
    def phases(self) -> list[Phase]: ...

    def on_fit_start(self) -> None:
        """Move to `self.device` whatever the method holds beside parameters and buffers."""
        self.series = self.series.to(self.device)

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @property
    def averaged(self) -> Sampler:
        """Another name for `ema`."""
        return self.ema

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
        return self.stretched.get(phase.name, min(phase.steps or self.max_steps, self.max_steps))

    def stretch(self, steps_left: int) -> None:
        """End after this many more steps. Before the first, the phases share them in proportion."""
        if steps_left == self.steps_left:
            return
        *earlier, last = self.plan
        lengths = {phase.name: self.length(phase) for phase in self.plan}
        if self.steps_done == 0:
            share = steps_left / self.steps_left
            for phase in earlier:
                steps = max(int(steps_left > len(earlier)), int(lengths[phase.name] * share))
                lengths[phase.name] = min(phase.steps or steps, steps)
        before = sum(lengths[phase.name] for phase in earlier[self.phase_index :])
        self.max_steps = lengths[last.name] = max(1, steps_left + self.phase_step - before)
        self.stretched = lengths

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

    def use_precision(self, precision: Precision, device: torch.device) -> None:
        self.narrow = narrow_type(precision, device)
        if self.narrow == torch.float16 and not self.scalers:  # small gradients would round to 0
            self.scalers = {name: torch.amp.GradScaler(device.type) for name in self.optimisers}

    def settle(self) -> None:
        """A checkpoint is restored on the CPU. Loading a state moves it to its weights' device."""
        for optimiser in self.optimisers.values():
            optimiser.load_state_dict(optimiser.state_dict())
        self.record.sums = {tag: total.to(self.device) for tag, total in self.record.sums.items()}

    def advance(self) -> None:
        """One generator update, with whatever other updates go with it."""
        while self.phase_step >= self.length(self.plan[self.phase_index]):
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
        device = self.device
        if device.type in ("cuda", "mps"):
            torch.get_device_module(device).manual_seed(derive_seed(*keys, 1))
        return stream(*keys, device=device if device.type == "cuda" else "cpu")

    def _move(self, update: Update, progress: float, rng: torch.Generator) -> None:
        optimiser = self.optimisers[update.name]
        group = optimiser.param_groups[0]
        group["lr"] = update.optimiser.rate(progress)
        with nullcontext() if self.narrow is None else mixed(self.narrow, self.device):
            terms = update.loss(rng)
        scaler = self.scalers.get(update.name)
        loss = terms["loss"] if scaler is None else scaler.scale(terms["loss"])
        # Naming the inputs keeps gradients out of the other networks, without toggling them.
        loss.backward(inputs=group["params"])
        parallel.average_over_ranks([p.grad for p in group["params"] if p.grad is not None])
        if scaler is not None:
            scaler.unscale_(optimiser)
        if self.on_gradients is not None:
            self.on_gradients(optimiser)
        if update.optimiser.clip_norm is not None:
            nn.utils.clip_grad_norm_(group["params"], update.optimiser.clip_norm)
        if scaler is None:
            optimiser.step()
        else:
            scaler.step(optimiser)
            scaler.update()
        for parameter in group["params"]:
            parameter.grad = None
        self.record.add(update.name, terms)

    @cached_property
    def _weights(self) -> tuple[list[Tensor], list[Tensor]]:
        return list(self.ema.parameters()), list(self.generator.parameters())

    @torch.no_grad()
    def _average(self) -> None:
        # The decay starts low, so that a short run is not dominated by its first weights.
        decay = min(self.decay, self.phase_step / (self.phase_step + 9))
        torch._foreach_lerp_(*self._weights, 1 - decay)

    def averaged_generator(self) -> Sampler:
        """What is validated and saved. A method may give the plain average a costly finish."""
        return self.plain_average()

    def plain_average(self) -> Sampler:
        for kept, live in zip(self.ema.buffers(), self.generator.buffers(), strict=True):
            kept.copy_(live)
        return self.ema.eval()

    def position(self) -> dict[str, Any]:
        return {
            "global_step": self.steps_done,
            "phase_index": self.phase_index,
            "phase_step": self.phase_step,
            "stretched": self.stretched,
            "scalers": {name: each.state_dict() for name, each in self.scalers.items()},
        }

    def go_to(self, position: dict[str, Any]) -> None:
        self.steps_done = position["global_step"]
        self.phase_index = position["phase_index"]
        self.phase_step = position["phase_step"]
        self.stretched = position["stretched"]
        self.max_steps = self.stretched.get(self.plan[-1].name, self.max_steps)
        for name in self.scalers.keys() & position["scalers"].keys():
            self.scalers[name].load_state_dict(position["scalers"][name])

    def snapshot(self) -> dict[str, Any]:
        """All that a resumed run needs, as tensors and plain values."""
        return self.position() | {
            "state_dict": self.state_dict(),
            "optimisers": {name: each.state_dict() for name, each in self.optimisers.items()},
            "record": self.record.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.load_state_dict(snapshot["state_dict"])
        for name, optimiser in self.optimisers.items():
            optimiser.load_state_dict(snapshot["optimisers"][name])
        self.go_to(snapshot)
        self.record = Record(**snapshot["record"])

    def __getstate__(self) -> dict[str, Any]:
        """For a strategy that spawns its ranks. A plan may hold closures, and is made again."""
        return {key: value for key, value in super().__getstate__().items() if key != "plan"}
