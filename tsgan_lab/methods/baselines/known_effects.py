"""A regression that gives the calendar and the known covariates to a method without inputs.

    x(t) = e(t) + r(t),    e(t) = regression(calendar at t, known covariates at t)

The effect e is fitted first, in closed form. The method learns and draws the residual r, and e is
added back. So the inputs shift a row's mean, and change neither its spread nor later rows.
"""

from abc import abstractmethod
from dataclasses import replace

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape, last_true, without_effect
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.baselines.ridge.calendar_regression import CalendarRegression


class KnownEffects(nn.Module):
    """e, with mean 0 over the training rows, from the first `inputs` of the known features."""

    def __init__(self, shape: Shape, inputs: int) -> None:
        super().__init__()
        self.inputs = inputs
        self.regression = CalendarRegression(replace(shape, known=inputs))

    def fit(self, features: Tensor, values: Tensor, observed: Tensor, members: Tensor) -> Tensor:
        """Fit to values [row, column], and return their e. `members` [row] numbers each series.

        Each member is centred on its own mean, so that its level is not taken for an effect.
        """
        zeros = values.new_zeros(int(members.max()) + 1, values.shape[1])
        sums = zeros.index_add(0, members, values.where(observed, 0))
        counts = zeros.index_add(0, members, observed.to(values)).clamp(min=1)
        centred = (values - (sums / counts)[members]).where(observed, 0)
        self.regression.fit(features[: len(values), : self.inputs], centred, observed)
        return self(features, torch.arange(len(values)))

    def forward(self, features: Tensor, rows: Tensor) -> Tensor:
        """e […, column] at `rows` […] of features [row, feature]. Earlier rows take the first's."""
        distinct, places = rows.clamp(min=0).unique(return_inverse=True)
        return self.regression(features[distinct, : self.inputs])[places]


def carried_forward(effects: Tensor, observed: Tensor) -> Tensor:
    """The e in each value of a history [batch, context, column], whose gaps repeat a value."""
    last_observed = last_true(observed)
    # A value that is carried in from before the history keeps its effect, which is not known here.
    return effects.gather(1, last_observed.clamp(min=0)).where(last_observed >= 0, 0)


class ResidualSampler(Sampler):
    """A sampler whose own method sees only r. Its training must use `residuals` too.

    Args:
        shape: The sizes of the data.
        context: The rows of history that it reads.
        regression: Whether e is fitted. Otherwise e = 0, and it reads nothing but the series.
    """

    inputs_read = ("calendar", "known_covariates")

    def __init__(self, shape: Shape, context: int, regression: bool) -> None:
        super().__init__(shape, context)
        inputs = shape.known - shape.attributes if regression else 0
        self.reads_covariates = inputs > 0
        self.effects = KnownEffects(shape, inputs) if inputs else None

    @abstractmethod
    def fit_residuals(self, train: Series) -> None:
        """As `initialise`, on r."""

    @abstractmethod
    def sample_residuals(
        self, history: History, horizon: int, paths: int, rng: torch.Generator
    ) -> Tensor:
        """As `sample`, of r."""

    def initialise(self, train: Series) -> None:
        if self.effects is not None:
            self.effects.fit(train.features, train.values, train.mask, train.members()[1])
        self.fit_residuals(self.residuals(train))

    def residuals(self, series: Series) -> Series:
        """The series of r, with the same gaps."""
        if self.effects is None:
            return series
        return without_effect(series, self.effects(series.features, torch.arange(len(series))))

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        if self.effects is None:
            return self.sample_residuals(history, horizon, paths, rng)
        before = self._effects_at(history, -history.values.shape[1], 0)
        history = replace(history, values=history.values - carried_forward(before, history.mask))
        return self.with_effects(self.sample_residuals(history, horizon, paths, rng), history)

    def with_effects(self, residuals: Tensor, history: History) -> Tensor:
        """r + e, for paths of r [path, batch, step, column] from the history's origins."""
        if self.effects is None:
            return residuals
        return residuals + self._effects_at(history, 0, residuals.shape[2])

    def _effects_at(self, history: History, start: int, end: int) -> Tensor:
        """e [batch, step, column], at the steps from `start` to before `end` from each origin."""
        assert self.effects is not None
        steps = torch.arange(start, end, device=history.origins.device)
        return self.effects(history.features, history.origins[:, None] + steps)
