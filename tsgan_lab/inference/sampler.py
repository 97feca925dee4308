"""What the rest of the framework asks of a network."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape


class Sampler(nn.Module, ABC):
    """Draws future paths in model space. Every model, baselines too, is one.

    A saved model is rebuilt from its shape and settings, then given its `state_dict`. So whatever
    `initialise` learns must sit in parameters or buffers; a buffer may change its size there.
    """

    point_forecast = False  # True if every path is the same
    conditional = True  # False if the paths ignore the history
    reads_covariates = False  # True if it uses `History.features` or `History.past`
    draws_zeros = False  # True if it learns the chance of an exact zero itself
    trains_on_all_rows = False  # True if it holds out rows of its own, in place of the last ones
    columnwise = False  # True if it can draw only the columns that `History.columns` names
    local = False  # True if it takes level and scale from the history, however short
    kept_rows: int | None = None  # the most rows of the data that its saved model may hold
    refit_effort = (0.2, 0.2)  # a refit's shares of the kept steps, and of the learning rates

    def __init__(self, shape: Shape, context: int | None = None) -> None:
        super().__init__()
        self.shape = shape
        self.context = shape.context if context is None else context  # rows of history it reads

    @property
    def least_context(self) -> int:
        """The shortest history that it accepts. Rows before a history's start count as gaps."""
        return self.context

    def lowest(self) -> Tensor:
        """Per column, a value below which it never draws, and which calibration must respect."""
        return torch.full((self.shape.columns,), -torch.inf)

    def initialise(self, train: Series) -> None:
        """Fit whatever has a closed form, once, before any gradient step."""

    def refit(self, train: Series) -> None:
        """Fit the closed forms again on more rows, and leave what gradient steps have learnt."""

    def calibrate(self, series: Series, first: int) -> None:
        """Adjust the kept weights on validation rows, which run from `first` to the series' end."""

    def recalibrate(self, series: Series, first: int) -> None:
        """Keep that adjustment true of weights that have since learnt the rows from `first` too."""

    @abstractmethod
    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        """[path, batch, horizon, column], for any horizon. Gradients flow if the caller asks."""

    def simulate(self, history: History, length: int, paths: int, rng: torch.Generator) -> Tensor:
        """Long synthetic series, shaped as in `sample`. By default they continue the history."""
        return self.sample(history, length, paths, rng)

    def floats_per_path(self, horizon: int) -> int:
        """Roughly the most numbers that `sample` holds at once per path and origin."""
        return 4 * horizon * self.shape.columns + 512


class StepGenerator(Sampler):
    """A generator of the next row given the true history, which `sample` applies recursively."""

    def error_scale(self) -> Tensor | float:
        """The unit, per column, in which one-step errors enter a loss."""
        return 1.0

    @abstractmethod
    def encode(self, values: Tensor, keep: int) -> Tensor:
        """[batch, time, column] → its state after each of the last `keep` rows: [batch, keep, …].

        `time` is `context + keep - 1`. A state must not depend on later rows.
        """

    @abstractmethod
    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        """Next rows, [draw, batch, keep, column]."""


class StepCritic(nn.Module, ABC):
    """Scores a candidate next row given the true history."""

    def initialise(self, train: Series) -> None:
        """As `Sampler.initialise`."""

    @abstractmethod
    def encode(self, values: Tensor, keep: int) -> Tensor:
        """As `StepGenerator.encode`. Real and generated candidates share the result."""

    @abstractmethod
    def score(self, state: Tensor, candidate: Tensor) -> Tensor:
        """Candidates [draw, batch, keep, column] → logits [draw, batch, keep]."""
