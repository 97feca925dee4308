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
from tsgan_lab.methods.baselines.ar1 import Reversion
from tsgan_lab.methods.baselines.known_effects import ResidualSampler
from tsgan_lab.methods.sdegan.euler import Ending, NeuralField, euler, perceptron, step_size
from tsgan_lab.methods.sdegan.fractional_noise import BROWNIAN, check_hurst, fractional_increments
from tsgan_lab.methods.sdegan.hurst import BOUNDS, estimator
from tsgan_lab.randomness import normal

_LAGS = 3  # the latest rows that a forecast's initial state reads; chosen by trial
# Training time grows with the steps of a solve, so longer forecasts restart from their own output.
_MAX_SOLVE_STEPS = 32
# In sds. Bounded inputs bound the neural term, so that a free run cannot blow up.
_INPUT_LIMIT = 4.0
_READOUT_GAIN = 0.1  # on α's initial weights, so that a forecast starts close to the fitted AR(1)
_MAX_HURST_COLUMNS = 16  # limits the cost; H is the median of their estimates


def chain_scenarios(
    draw: Callable[[int, int], Tensor], count: int, horizon: int, span: int
) -> Tensor:
    """Fill [count, horizon, column] with independent scenarios of `span` rows, laid end to end.

    `draw(n, rows)` returns n scenarios, [n, rows, column].
    """
    scenarios = draw(count * -(-horizon // span), min(horizon, span))
    return scenarios.reshape(count, -1, scenarios.shape[-1])[:, :horizon]


@GENERATORS.register("sdegan")
class NeuralSDE(ResidualSampler):
    """The generator (section 2.2.1), with V ~ N(0, I) and W a fractional Brownian motion:

        X(0) = ζ(V),    dX = μ(t, X) dt + σ(t, X) dW,    Y = α X + β

    ζ is `initial`, μ and σ are `field`, and α and β are `readout`. The paper's generator returns Y,
    and so ignores the history. `conditional` departs from it in order to forecast: ζ also reads the
    last three rows and the history's mean, and Y is added to an AR(1) that the same W drives:

        A(t + 1) = mean + persistence · (A(t) - mean) + shock_sd · gain · (ΔW(t) @ mixing)
        x(t)     = A(t) + shock_sd · Y(t),    with A(0) the last observation

    So training starts from a least-squares AR(1), and every column has noise of its own, however
    small the state.

    Args:
        shape: The sizes of the data.
        conditional: Whether it forecasts, or draws the paper's scenarios.
        state_size: The size of X.
        width: The hidden width of ζ, μ and σ.
        initial_noise: The size of V.
        noise: The channels of W that drive X.
        hurst: W's exponent H, or the name of an estimator in `hurst.py` to fit it with.
        ending: The last function of μ and σ.
        regression: Whether a regression on the calendar and the known covariates is taken off
            first, and added back to each draw (`ResidualSampler`).
    """

    hurst: Tensor
    mixing: Tensor  # [column, column]: gives independent noise the shocks' correlation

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
        regression: bool = False,
    ) -> None:
        super().__init__(shape, max(shape.context, _LAGS) if conditional else 1, regression)
        columns = shape.columns
        self.conditional = conditional
        # The rows that one solve draws.
        self.span = min(shape.horizon, _MAX_SOLVE_STEPS) if conditional else shape.horizon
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
            self.readout.weight.data *= _READOUT_GAIN
            self.readout.bias.data.zero_()

    @property
    def least_context(self) -> int:
        return 1

    def fit_residuals(self, train: Series) -> None:
        driven, observed = train.values, train.mask
        if self.conditional:  # the noise then drives the shocks, and not the levels
            driven, observed = self.reversion.fit(train)
            self.mixing = _principal_root(driven, observed)
        if self.estimator is not None:
            table = driven.where(observed, torch.nan).T.double().cpu().numpy()
            table = table - np.nanmean(table, 1, keepdims=True)
            varying = table[np.nanmax(table, 1) > np.nanmin(table, 1)]
            columns = varying[:_MAX_HURST_COLUMNS] if len(varying) else table
            # A regression slope can fall just outside (0, 1).
            self.hurst.fill_(np.clip(np.median([self.estimator(c) for c in columns]), *BOUNDS))

    def error_scale(self) -> Tensor | float:
        """The size of a one-step error per column, so that smooth series give losses near 1 too."""
        return self.reversion.shock_sd.clamp(min=1e-3) if self.conditional else 1.0

    def sample_residuals(
        self, history: History, horizon: int, paths: int, rng: torch.Generator
    ) -> Tensor:
        if self.conditional:
            rows = self._forecast(history, horizon, paths, rng)
        else:
            count, scenarios = paths * len(history.values), partial(self._scenarios, rng=rng)
            rows = chain_scenarios(scenarios, count, horizon, self.span)
        return rows.unflatten(0, (paths, -1))

    def floats_per_path(self, horizon: int) -> int:
        state = self.readout.in_features
        steps = max(horizon, self.span) + self.context
        return steps * (6 * self.shape.columns + 3 * state) + 4 * state * self.noise

    def solve(self, inputs: Tensor, increments: Tensor) -> Tensor:
        """α X + β, [batch, time + 1, column], from the inputs of ζ and unit-variance increments."""
        step = step_size(self.span)
        scaled = increments * step ** float(self.hurst)  # over a step Δt, ΔW has the sd Δt^H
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
            inputs = torch.cat([initial, summary.clamp(-_INPUT_LIMIT, _INPUT_LIMIT)], 1)
            neural = self.solve(inputs, noise[..., : self.noise])[:, 1:]
            sd = self.reversion.shock_sd
            shocks = noise[..., :columns] @ self.mixing * (sd * self.log_shock_gain.exp())
            parts.append(self.reversion(recent[:, -1], shocks) + sd * neural)
            recent = torch.cat([recent, parts[-1]], 1)[:, -self.context :]
        return torch.cat(parts, 1)

    def _increments(self, count: int, steps: int, channels: int, rng: torch.Generator) -> Tensor:
        return fractional_increments(count, steps, channels, float(self.hurst), self.hurst, rng)


def _principal_root(shocks: Tensor, observed: Tensor) -> Tensor:
    """M with MᵀM = the shocks' correlation: one principal component per row, the largest first.

    The first channels of the noise also drive X, so they get the components that matter most.
    """
    values, mask = shocks.double(), observed.double()
    squares = values.square().T @ mask  # [i, j]: column i's, over the rows where j is observed
    correlation = values.T @ values / (squares * squares.T).sqrt().clamp(min=1e-12)
    variances, directions = torch.linalg.eigh(correlation)
    # Gaps give each pair its own rows, so an eigenvalue can be negative. It is clipped to 0, and
    # normalising restores each column's unit variance.
    root = nn.functional.normalize((directions * variances.clamp(min=0).sqrt()).T, dim=0)
    return root.flip(0).to(shocks.dtype).contiguous()


@CRITICS.register("sdegan")
class NeuralCDE(nn.Module):
    """The critic (section 2.2.2), a differential equation that the path Y controls:

        H(0) = ξ(Y(0)),    dH = f(t, H) dt + g(t, H) dY,    score = m · H(T)

    ξ is `initial`, f and g are `field`, and m is `readout`, which also has a bias.

    Args:
        shape: The sizes of the data.
        state_size: The size of H.
        width: The hidden width of ξ, f and g.
        ending: The last function of f and g.
    """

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
