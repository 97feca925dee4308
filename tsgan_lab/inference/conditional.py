"""The base of a one-step generator that reads the calendar, covariates and seasonal lags."""

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.conditions import Conditions, FreeRun
from tsgan_lab.inference.sampler import StepGenerator


class ConditionalGenerator(StepGenerator):
    """A `StepGenerator` with `Conditions`, whose module has the equations.

    `encode` and `draw` work on the series less the effect of the calendar and the covariates, and
    `draw` finds `self.conditions.width` more numbers at the end of each state. Nothing else needs
    writing: the method `one_step` trains it, and `sample` feeds its draws back.

    Args:
        shape: The sizes of the data.
        window: The rows that `encode` reads for one state. By default `shape.context`.
        conditions: If False, it reads the series alone, as a plain `StepGenerator` does.
        seasonal_lags: If False, the conditions leave out the seasonal lags.

    Examples:
        >>> @GENERATORS.register("conditional_ar")
        ... class ConditionalAR(ConditionalGenerator):
        ...     def __init__(self, shape):
        ...         super().__init__(shape, window=1)
        ...         self.head = nn.Linear(shape.columns + self.conditions.width, 2 * shape.columns)
        ...
        ...     def encode(self, values, keep):
        ...         return values[:, -keep:]
        ...
        ...     def draw(self, state, draws, rng):
        ...         mean, log_sd = self.head(state).chunk(2, -1)
        ...         return mean + log_sd.exp() * normal((draws, *mean.shape), mean, rng)
    """

    def __init__(
        self,
        shape: Shape,
        window: int | None = None,
        conditions: bool = True,
        seasonal_lags: bool = True,
    ) -> None:
        super().__init__(shape, window)
        self.conditions = Conditions(shape, conditions, seasonal_lags)
        self.window, self.context = self.context, max(self.context, self.conditions.lookback)
        self.reads_covariates = conditions

    @property
    def least_context(self) -> int:
        """A lag that reaches before the history's start counts as a gap."""
        return self.window

    def initialise(self, train: Series) -> None:
        """A subclass that overrides this must call it."""
        self.conditions.fit(train)

    def join_conditions(self, state: Tensor, conditions: Tensor) -> Tensor:
        """The state that `draw` gets, from that of `encode` and `conditions` [..., width]."""
        return torch.cat([state, conditions], -1)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        run = FreeRun(self.conditions, history, self.window, horizon, paths)
        return self.roll_out(run, horizon, paths, rng) + run.effect

    def roll_out(self, run: FreeRun, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        """Residuals [path, batch, horizon, column].

        This rereads the window at every step. Override it to carry a recurrent state instead.
        """
        window, conditions = run.start.residuals, run.start.conditions
        first = self.draw(self.join_conditions(self.encode(window, 1), conditions), paths, rng)
        rows, window = [first.flatten(0, 1)], window.repeat(paths, 1, 1)
        for _ in range(horizon - 1):
            window = torch.cat([window[:, 1:], rows[-1]], 1)
            state = self.join_conditions(self.encode(window, 1), run.after(rows[-1][:, 0])[:, None])
            rows.append(self.draw(state, 1, rng)[0])
        return torch.cat(rows, 1).unflatten(0, (paths, -1))

    def floats_per_path(self, horizon: int) -> int:
        conditions = self.conditions
        lagged = min(conditions.lookback, len(conditions.lags) * (horizon + 1))
        return super().floats_per_path(horizon) + lagged * self.shape.columns + 4 * conditions.width
