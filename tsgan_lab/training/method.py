"""The training step that every method shares.

A method lists its phases, and each phase the updates that make up one step. All else is here:
optimisers, schedules, clipping, the exchange of gradients, the exponential moving average (EMA) of
the generator's weights, precision and randomness. It needs no Lightning, so a plugin that holds a
method still loads without it.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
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

# Real windows [pair, step, column], a synthetic partner for each, and which pairs [pair] are held
# out to test the classifier that tells them apart.
WindowPairs = tuple[np.ndarray, np.ndarray, np.ndarray]

# After t steps of a phase, the EMA's decay is at most t / (t + 9), so that a short run is not
# dominated by its first weights.
_EMA_WARM_UP = 9
# A gradient's norm is logged for every fifth round of an update only: in every round, it would cost
# a small model some per cent. Five shares no factor with the usual intervals of lazy penalties.
_GRAD_NORM_EVERY = 5


@dataclass(frozen=True)
class Parts:
    """What the framework gives to every method, as its first argument.

    Args:
        generator: The model to train, after its `initialise`.
        critic: None if the loss has no adversarial term.
        objective: The `loss.*` keys, and the loss terms that they choose.
        train: The training rows, after the transforms.
        seed: With the rank and the step, it decides all randomness of training.
        max_steps: The most steps of each phase.
        average: The decay of the EMA of the generator's weights; 0 for no averaging.
        prepared: What the generator's `initialise` or `refit` returned.

    Examples:
        >>> def __init__(self, parts: Parts, optimiser: Optimiser):
        ...     super().__init__(parts)  # sets self.generator, self.critic, self.series, …
        ...     self.optimiser = optimiser
    """

    generator: Sampler
    critic: nn.Module | None
    objective: Objective
    train: Series
    seed: int
    max_steps: int
    average: float
    prepared: Any = None


@dataclass(frozen=True)
class Update:
    """One gradient update of one network.

    Args:
        name: The prefix of its logged terms, as in `critic/loss`. Updates of the same name share
            their optimiser's state across phases.
        network: The module whose parameters it changes. No others get a gradient.
        optimiser: The algorithm, learning rate, schedule and clipping.
        loss: Draws a batch with the random generator that it is given, and returns named scalars.
            All are logged, and the one called "loss" is minimised.
        repeats: How many times it is made in a step, each time on a new batch.
        every: It is made only in every n-th step, starting with a phase's first.

    Examples:
        >>> Update("critic", self.critic, Optimiser(lr=1e-4), self.critic_terms, repeats=5)
    """

    name: str
    network: nn.Module
    optimiser: Optimiser
    loss: Callable[[torch.Generator], Terms]
    repeats: int = 1
    every: int = 1


@dataclass(frozen=True)
class Phase:
    """A stage of training, such as pre-training. Learning-rate schedules start anew in each.

    Args:
        name: Unique within the method.
        updates: What makes up one step, in order.
        steps: Its length, capped at `max_steps`. None means `max_steps`, and 0 skips the phase.

    Examples:
        >>> [Phase("pretraining", [supervised], steps=200), Phase("gan", [critic, generator])]
    """

    name: str
    updates: list[Update]
    steps: int | None = None


class Method(nn.Module, ABC):
    """A way to train a generator. A subclass has to define only `phases`.

    Only the last phase is validated. Each later phase starts from the EMA of the one before it.

    Args:
        parts: The networks, loss and data. A subclass's further arguments are the keys under
            `model.method`, which are checked against their annotations.

    Attributes:
        regularises: True if it applies the objective's MMD and multi-step terms.
        needs_loss: False if it brings a loss of its own, so that `loss=none` is the only choice.
        holds_out_windows: True if it keeps some windows from training, for `held_out_windows`.
        series: The training rows.
        ema: A copy of the generator that holds the EMA of its weights.
        record: The curves, and the best weights so far.

    Raises:
        TsganError: The config's loss does not suit the method.

    Examples:
        >>> @METHODS.register("by_crps")
        ... class ByCRPS(Method):
        ...     def phases(self):
        ...         update = Update("generator", self.generator, Optimiser(), self.terms)
        ...         return [Phase("training", [update])]
        ...
        ...     def terms(self, rng):
        ...         return {"loss": ...}  # a scalar, from a batch of self.series drawn with rng
    """

    regularises = False
    needs_loss = True
    holds_out_windows: Any = False  # a bool; Any lets a subclass make it a property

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
        self.narrow: torch.dtype | None = None  # the losses' dtype under mixed precision
        self.scalers: dict[str, torch.amp.GradScaler] = {}
        # Called between each backward pass and the clipping of its gradients.
        self.on_gradients: Callable[[torch.optim.Optimizer], None] | None = None

    @abstractmethod
    def phases(self) -> list[Phase]:
        """The stages of training, in order."""

    def held_out_windows(self, generator: Any) -> WindowPairs:
        """Real and synthetic windows, on which validation scores the realism of `generator`.

        It is called only if `holds_out_windows` is true.
        """
        raise NotImplementedError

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
        """The phases that have any steps."""
        return [phase for phase in self.phases() if phase.steps != 0]

    @cached_property
    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        """By the updates' names."""
        updates = {update.name: update for phase in self.plan for update in phase.updates}
        return {
            name: update.optimiser.build(p for p in update.network.parameters() if p.requires_grad)
            for name, update in updates.items()
        }

    def length(self, phase: Phase) -> int:
        return self.stretched.get(phase.name, min(phase.steps or self.max_steps, self.max_steps))

    def stretch(self, steps_left: int) -> None:
        """Change the phases' lengths, so that training ends after this many more steps.

        Before the first step, all phases are scaled in proportion. Later, only the last changes.
        """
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
        """True if it has finished, diverged or stopped early. A higher `max_steps` lifts a stop."""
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
        """Move the state that a checkpoint restored on the CPU to the weights' device."""
        for optimiser in self.optimisers.values():  # loading a state moves it
            optimiser.load_state_dict(optimiser.state_dict())
        self.record.sums = {tag: total.to(self.device) for tag, total in self.record.sums.items()}

    def advance(self) -> None:
        """Take one step: each update of the current phase, and then the EMA's."""
        while self.phase_step >= self.length(self.plan[self.phase_index]):
            self.generator.load_state_dict(self.averaged_generator().state_dict())
            self.phase_index, self.phase_step = self.phase_index + 1, 0
        phase = self.plan[self.phase_index]
        rng = self._seed_step()
        for update in phase.updates:
            if self.phase_step % update.every == 0:
                for _ in range(update.repeats):
                    self._apply_update(update, self.phase_step / self.length(phase), rng)
        self._update_ema()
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

    def _apply_update(self, update: Update, progress: float, rng: torch.Generator) -> None:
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
        if self.phase_step // update.every % _GRAD_NORM_EVERY == 0:
            gradients = [p.grad for p in group["params"] if p.grad is not None]
            terms = {"grad_norm": nn.utils.get_total_norm(gradients).to(loss.device)} | terms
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
    def _update_ema(self) -> None:
        """ema ← decay · ema + (1 − decay) · weights."""
        decay = min(self.decay, self.phase_step / (self.phase_step + _EMA_WARM_UP))
        torch._foreach_lerp_(*self._weights, 1 - decay)

    def averaged_generator(self) -> Sampler:
        """The generator that is validated and saved: by default, `plain_average()`.

        Override it for post-processing that would cost too much at every logged step.
        """
        return self.plain_average()

    def plain_average(self) -> Sampler:
        """The EMA generator in eval mode, with the live generator's buffers."""
        for copied, live in zip(self.ema.buffers(), self.generator.buffers(), strict=True):
            copied.copy_(live)
        return self.ema.eval()

    def position(self) -> dict[str, Any]:
        """How far training is, as plain values that `go_to` restores."""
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
        """Pickle without the plan, which may hold closures. Strategies that spawn ranks need it."""
        return {key: value for key, value in super().__getstate__().items() if key != "plan"}
