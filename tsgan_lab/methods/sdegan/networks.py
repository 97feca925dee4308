"""The neural SDE generator and the neural CDE critic.

Di Persio, Fraccarolo and Veronese (2024), after Kidger et al. (2021). For H ≠ ½ the model is read
as a discrete one with exact fractional increments, since Itô's integral does not apply.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.baselines.ar1 import Reversion
from tsgan_lab.methods.sdegan.euler import Ending, NeuralField, euler, perceptron, step_size
from tsgan_lab.methods.sdegan.fractional_noise import BROWNIAN, check_hurst, fractional_increments
from tsgan_lab.methods.sdegan.hurst import estimator
from tsgan_lab.randomness import normal

_LAGS = 3
# Training time grows with the steps of a solve, so longer forecasts restart from their own output.
_LONGEST_SOLVE = 32
# Bounded inputs bound the neural term, so that a free run cannot blow up.
_LARGEST_INPUT = 4.0
_MOST_HURST_COLUMNS = 16


def end_to_end(draw: Callable[[int, int], Tensor], count: int, horizon: int, span: int) -> Tensor:
    """[count, horizon, column], of independent scenarios `draw(count, rows)` of `span` rows."""
    scenarios = draw(count * -(-horizon // span), min(horizon, span))
    return scenarios.reshape(count, -1, scenarios.shape[-1])[:, :horizon]


@GENERATORS.register("sdegan")
class NeuralSDE(Sampler):
    """X(0) = ζ(V), dX = μ(t, X) dt + σ(t, X) dW, Y = α X + β, with W of Hurst exponent `hurst`.

    That is the paper's generator, which ignores the history. With `conditional`, ζ also reads the
    latest rows, and α X + β is added to a mean-reverting process that starts at the last
    observation and is driven by the same W. So training starts from a least-squares AR(1), and
    every column has noise of its own, however small the state.

    `hurst` is a number, or the name of an estimator to apply to the training rows.
    """

    hurst: Tensor
    mixing: Tensor  # [column, column], from independent noise to shocks

    def __init__(
        self,
        shape: Shape,
        conditional: bool = True,
        state_size: PositiveInt = 16,
        width: PositiveInt = 16,
        initial_noise: PositiveInt = 5,
        noise: PositiveInt = 3,
        hurst: float | str = BROWNIAN,
        ending: Ending = "tanh",
    ) -> None:
        super().__init__(shape, context=max(shape.context, _LAGS) if conditional else 1)
        columns = shape.columns
        self.conditional = conditional
        self.span = min(shape.horizon, _LONGEST_SOLVE) if conditional else shape.horizon
        self.initial_noise, self.noise = initial_noise, noise
        self.estimator = estimator(hurst) if isinstance(hurst, str) else None
        exponent = BROWNIAN if isinstance(hurst, str) else check_hurst(hurst)
        self.register_buffer("hurst", torch.tensor(exponent))
        summary = (_LAGS + 1) * columns if conditional else 0
        self.initial = perceptron(initial_noise + summary, width, state_size)
        self.field = NeuralField(state_size, noise, width, ending)
        self.readout = nn.Linear(state_size, columns)
        if conditional:
            self.reversion = Reversion(columns)
            self.log_shock_gain = nn.Parameter(torch.zeros(columns))
            self.register_buffer("mixing", torch.eye(columns))
            self.readout.weight.data *= 0.1
            self.readout.bias.data.zero_()

    @property
    def least_context(self) -> int:
        return 1

    def initialise(self, train: Series) -> None:
        driven, observed = train.values, train.mask
        if self.conditional:  # the noise then drives the shocks, and not the levels
            driven, observed = self.reversion.fit(train)
            self.mixing = _principal_root(driven, observed)
        if self.estimator is not None:
            table = driven.where(observed, torch.nan).T.double().cpu().numpy()
            table = table - np.nanmean(table, 1, keepdims=True)
            varying = table[np.nanmax(table, 1) > np.nanmin(table, 1)]
            columns = varying[:_MOST_HURST_COLUMNS] if len(varying) else table
            # A regression slope can fall just outside (0, 1).
            self.hurst.fill_(np.clip(np.median([self.estimator(c) for c in columns]), 0.01, 0.99))

    def error_scale(self) -> Tensor | float:
        """The size of a one-step error per column, so that smooth series give losses near 1 too."""
        return self.reversion.shock_sd.clamp(min=1e-3) if self.conditional else 1.0

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        if self.conditional:
            rows = self._forecast(history, horizon, paths, rng)
        else:
            count, scenarios = paths * len(history.values), partial(self._scenarios, rng=rng)
            rows = end_to_end(scenarios, count, horizon, self.span)
        return rows.unflatten(0, (paths, -1))

    def floats_per_path(self, horizon: int) -> int:
        state = self.readout.in_features
        steps = max(horizon, self.span) + self.context
        return steps * (6 * self.shape.columns + 3 * state) + 4 * state * self.noise

    def solve(self, inputs: Tensor, increments: Tensor) -> Tensor:
        """α X + β, [batch, time + 1, column], from the inputs of ζ and unit-variance increments."""
        step = step_size(self.span)
        scaled = increments * step ** float(self.hurst)
        return self.readout(euler(self.field, self.initial(inputs), scaled, step))

    def _scenarios(self, count: int, rows: int, rng: torch.Generator) -> Tensor:
        inputs = normal((count, self.initial_noise), self.hurst, rng)
        return self.solve(inputs, self._increments(count, rows - 1, self.noise, rng))

    def _forecast(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        earlier = history.values[:, :-1].expand(paths, -1, -1, -1)
        latest = self.reversion.latest(history, paths, rng)
        recent = torch.cat([earlier, latest[:, :, None]], 2).flatten(0, 1)
        columns = self.shape.columns
        increments = self._increments(len(recent), horizon, max(columns, self.noise), rng)
        parts = []
        for noise in increments.split(self.span, dim=1):
            summary = torch.cat([recent[:, -_LAGS:].flatten(1), recent.mean(1)], 1)
            initial = normal((len(recent), self.initial_noise), recent, rng)
            inputs = torch.cat([initial, summary.clamp(-_LARGEST_INPUT, _LARGEST_INPUT)], 1)
            neural = self.solve(inputs, noise[..., : self.noise])[:, 1:]
            sd = self.reversion.shock_sd
            shocks = noise[..., :columns] @ self.mixing * (sd * self.log_shock_gain.exp())
            parts.append(self.reversion(recent[:, -1], shocks) + sd * neural)
            recent = torch.cat([recent, parts[-1]], 1)[:, -self.context :]
        return torch.cat(parts, 1)

    def _increments(self, count: int, steps: int, channels: int, rng: torch.Generator) -> Tensor:
        return fractional_increments(count, steps, channels, float(self.hurst), self.hurst, rng)


def _principal_root(shocks: Tensor, observed: Tensor) -> Tensor:
    """M with MᵀM the shocks' correlation. The largest components, which drive X, come first."""
    values, seen = shocks.double(), observed.double()
    squares = values.square().T @ seen  # of each column, over the rows that another shares
    correlation = values.T @ values / (squares * squares.T).sqrt().clamp(min=1e-12)
    variances, directions = torch.linalg.eigh(correlation)
    # Pairs that share different rows can make a variance negative, so the sizes are restored.
    root = nn.functional.normalize((directions * variances.clamp(min=0).sqrt()).T, dim=0)
    return root.flip(0).to(shocks.dtype).contiguous()


@CRITICS.register("sdegan")
class NeuralCDE(nn.Module):
    """H(0) = ξ(Y(0)), dH = f(t, H) dt + g(t, H) dY, and the score is m · H(T)."""

    def __init__(
        self,
        shape: Shape,
        state_size: PositiveInt = 16,
        width: PositiveInt = 16,
        ending: Ending = "tanh",
    ) -> None:
        super().__init__()
        self.initial = perceptron(shape.columns, width, state_size)
        self.field = NeuralField(state_size, shape.columns, width, ending)
        self.readout = nn.Linear(state_size, 1)

    def forward(self, paths: Tensor) -> Tensor:
        """[..., time, column] → [...]."""
        flat = paths.flatten(0, -3)
        step = step_size(flat.shape[1] - 1)
        states = euler(self.field, self.initial(flat[:, 0]), flat.diff(dim=1), step)
        return self.readout(states[:, -1]).view(paths.shape[:-2])
