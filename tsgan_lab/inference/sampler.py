"""The contracts between the framework and a model's networks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.capabilities import Capabilities


class Sampler(Capabilities, nn.Module, ABC):
    """Draws future paths in model space, that is, after the transforms. Every model is one.

    The framework calls the hooks in this order: `initialise`, gradient steps if the model has a
    training method, `weigh_parts`, `calibrate`, then `refit` with more steps and `recalibrate`.
    Only `sample` is required. `Capabilities` lists the attributes that say what it can do.

    A saved model is rebuilt from its shape and settings, then given its `state_dict`. So whatever
    `initialise` learns must sit in parameters or buffers; a buffer may change its size there.

    Args:
        shape: The sizes of the data.
        context: The rows of history that it reads. By default `shape.context`.

    Examples:
        >>> @GENERATORS.register("random_walk")
        ... class RandomWalk(Sampler):
        ...     def sample(self, history, horizon, paths, rng):
        ...         last = history.values[:, -1:]  # [batch, 1, column]
        ...         size = (paths, len(last), horizon, self.shape.columns)
        ...         return last + normal(size, last, rng).cumsum(2)
    """

    def __init__(self, shape: Shape, context: int | None = None) -> None:
        super().__init__()
        self.shape = shape
        self.context = shape.context if context is None else context

    @property
    def least_context(self) -> int:
        """The shortest history that it accepts. Rows before a history's start count as gaps."""
        return self.context

    def lowest(self) -> Tensor:
        """[column]: a value below which it never draws, and which calibration must respect."""
        return torch.full((self.shape.columns,), -torch.inf)

    def initialise(self, train: Series) -> Any:
        """Fit whatever has a closed form, once, before any gradient step.

        Returns:
            None, or data that only training needs, such as cross-validated residuals. The training
            method gets it as `Parts.prepared`, and it is not saved.
        """

    def refit(self, train: Series) -> Any:
        """Fit the closed forms again on more rows, and leave what gradient steps have learnt.

        Returns:
            As `initialise`.
        """

    def weigh_parts(self, series: Series, first: int) -> None:
        """Fit how to combine parts that have not learnt the validation rows, on those rows.

        Unlike `calibrate`, it is called for all data and under any `model.calibration`.

        Args:
            series: The training and validation rows, on the CPU, where the sampler is too.
            first: The first validation row; for a collection, its place in `series.times`.
        """

    def calibrate(self, series: Series, first: int) -> None:
        """Adjust the best weights on the validation rows, which run from row `first` to the end."""

    def recalibrate(self, series: Series, first: int) -> None:
        """Update what `calibrate` fitted, after a refit has learnt the rows from `first` too."""

    @abstractmethod
    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        """Draw paths from each origin of a batch.

        Args:
            history: What is known at each origin.
            horizon: The number of steps, which may differ from the trained horizon.
            paths: The number of paths from each origin.
            rng: The only source of randomness.

        Returns:
            [path, batch, horizon, column]. Gradients flow if the caller has them enabled.
        """

    def simulate(self, history: History, length: int, paths: int, rng: torch.Generator) -> Tensor:
        """Long synthetic series, shaped as in `sample`. By default they continue the history."""
        return self.sample(history, length, paths, rng)

    def reconcile(self, paths: Tensor, histories: Callable[[], Iterator[History]]) -> None:
        """If it `reconciles`: adjust a forecast in place, once all its series have been drawn.

        Args:
            paths: [path, origin, step, column] on the CPU, with the members side by side.
            histories: Gives those that `sample` got, one for each chunk of members.
        """

    def outlier_chances(self, history: History) -> Tensor | None:
        """Say which values it sets aside, so that the user is warned of them.

        Args:
            history: Of any number of rows.

        Returns:
            [batch, row, column]: the share of its paths that take each value for a gap. None if it
            believes every value, as by default.
        """
        return None

    def floats_per_path(self, horizon: int) -> int:
        """Roughly the most numbers that `sample` holds at once per path and origin.

        The framework sizes its chunks of origins by it. The default allows four copies of the
        output and a small hidden state.
        """
        return 4 * horizon * self.shape.columns + 512


class StepGenerator(Sampler):
    """A generator of the next row given the history: x(t + 1) = draw(encode(x(≤ t)), noise).

    The method `one_step` trains it on true histories. Its `sample` feeds its own draws back.
    """

    def error_scale(self) -> Tensor | float:
        """The unit, per column, in which one-step errors enter a loss."""
        return 1.0

    @abstractmethod
    def encode(self, values: Tensor, keep: int) -> Tensor:
        """Summarise the history.

        Args:
            values: [batch, time, column], where `time` is `context + keep - 1`.
            keep: For how many of the last rows a state is wanted.

        Returns:
            [batch, keep, …]: the state after each of those rows. It must not depend on later rows.
        """

    @abstractmethod
    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        """Draw the row that follows each state of `encode`: [draw, batch, keep, column]."""


class StepCritic(nn.Module, ABC):
    """Scores a candidate next row given the true history: score(encode(x(≤ t)), candidate)."""

    def initialise(self, train: Series) -> None:
        """Fit whatever has a closed form, once, before any gradient step."""

    @abstractmethod
    def encode(self, values: Tensor, keep: int) -> Tensor:
        """As `StepGenerator.encode`. Real and generated candidates share the result."""

    def join_conditions(self, state: Tensor, conditions: Tensor) -> Tensor:
        """The state that `score` gets, beside a `ConditionalGenerator`. By default, `state` alone.

        `conditions` is [batch, keep, shape.conditions].
        """
        return state

    @abstractmethod
    def score(self, state: Tensor, candidate: Tensor) -> Tensor:
        """Candidates [draw, batch, keep, column] → logits [draw, batch, keep]; high means real."""


def load_weights(network: nn.Module, weights: dict[str, Tensor]) -> None:
    """As `load_state_dict`, but a buffer that was fitted to the data takes its stored size."""
    for name in dict(network.named_buffers(remove_duplicate=False)):
        if name in weights:
            owner, _, attribute = name.rpartition(".")
            setattr(network.get_submodule(owner), attribute, torch.empty_like(weights[name]))
    network.load_state_dict(weights)
