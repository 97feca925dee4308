"""MTGAN's generator as it forecasts best: LSTNet corrects a fitted highway and scales its noise."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import StepGenerator
from tsgan_lab.methods.mtgan.lag_filter import (
    RunningSum,
    fitted_rows,
    least_squares,
    seasonal_lags,
    weighted_lags,
)
from tsgan_lab.methods.mtgan.lstnet import HIGHWAY_PACE, dense_pace, highway_reach
from tsgan_lab.methods.mtgan.lstnet_layers import Layers, LstNetLayers
from tsgan_lab.randomness import normal

SMALLEST_SCALE = 1e-3
CALMEST = 0.02  # of a column's usual movement; keeps the logarithm finite on a flat stretch
SPREAD_PACE = 0.3


@GENERATORS.register("mtgan_scaled")
class ScaledMtganGenerator(StepGenerator):
    """Kawashima and Rokui's generator, changed because theirs loses to a seasonal naive forecast.

    next row = highway + error · (shift + exp(spread) · unrest · correlated noise)

    - The highway has weights for each column, fitted by least squares on up to 14 periods. Its
      errors give each column's scale `error`, and the correlation of a second noise, one a column.
    - `shift` and `spread` come from LSTNet's features and the paper's noise, via a hidden layer.
    - `unrest` grows with how much the column moved lately and at this point of earlier periods.
    - A path carries its recurrent state on, where the paper reads a sliding window afresh at each
      step. Training does the same, since every row of a stretch is a target.
    """

    own_weights: Tensor
    error: Tensor
    mixing: Tensor
    usual_movement: Tensor

    def __init__(
        self,
        shape: Shape,
        layers: Layers,
        highway: PositiveInt | None = None,
        noise: PositiveInt = 8,
    ) -> None:
        body = LstNetLayers(shape, layers)
        reach = highway or highway_reach(shape, body)
        super().__init__(shape, max(body.window, reach))
        self.layers = body
        self.shift_pace = dense_pace(shape.train_rows - self.context)
        self.lags = seasonal_lags(body.skip, reach)
        self.movement_lags = seasonal_lags(body.skip, max(1, reach - body.skip - 1))

        columns = shape.columns
        self.register_buffer("own_weights", torch.zeros(len(self.lags), columns))
        self.register_buffer("error", torch.ones(columns))
        self.register_buffer("mixing", torch.eye(columns))
        self.register_buffer("usual_movement", torch.ones(2, columns))
        self.shared_weights = nn.Parameter(torch.zeros(len(self.lags), 1))
        self.movement_logits = nn.Parameter(torch.zeros(2, len(self.movement_lags), 1))
        self.unrest_logits = nn.Parameter(torch.zeros(2))
        self.from_features = nn.Linear(body.width, layers.hidden)
        self.from_noise = nn.Linear(noise, layers.hidden, bias=False)
        self.dense = nn.Linear(layers.hidden, 2 * columns)
        for start_at_zero in self.dense.parameters():
            nn.init.zeros_(start_at_zero)

    def initialise(self, train: Series) -> None:
        self.own_weights.copy_(least_squares(train, self.lags, shared=False))
        rows = fitted_rows(train, self.context)
        seen = train.mask[rows]
        errors = train.values[rows]
        for lag, weights in zip(self.lags, self.own_weights, strict=True):
            errors -= weights * train.values[rows - lag]
        errors *= seen
        count = seen.sum(0).clamp_min(1)
        self.error = (errors.square().sum(0) / count).sqrt().clamp_min(SMALLEST_SCALE)
        self.mixing = _correlating_matrix(errors / self.error, seen)

        skip = self.layers.skip
        corners = (train.values[rows - lag] for lag in (0, 1, skip, skip + 1))
        usual = [(size * seen).sum(0) / count for size in _movements(*corners)]
        self.usual_movement = torch.stack(usual).clamp_min(SMALLEST_SCALE)

    def error_scale(self) -> Tensor:
        return self.error

    def encode(self, values: Tensor, keep: int) -> Tensor:
        features = self.layers.dropout(self.layers(values, keep))
        linear = weighted_lags(values, self.lags, self.own_weights, keep)
        linear = linear + weighted_lags(values, self.lags, self._learnt_weights(), keep)
        movements = [
            weighted_lags(sizes, self.movement_lags, weights, keep)
            for sizes, weights in zip(self._moved(values), self._movement_weights(), strict=True)
        ]
        return torch.cat([self.from_features(features), linear, self._unrest(movements)], dim=-1)

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        sizes = [self.dense.in_features, self.shape.columns, self.shape.columns]
        hidden, linear, unrest = state.split(sizes, dim=-1)
        return self._next_row(hidden.expand(draws, *hidden.shape), linear, unrest, rng)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        values, layers, skip = history.values, self.layers, self.layers.skip
        weights = self.own_weights + self._learnt_weights()
        linear = RunningSum(values, self.lags, weights, horizon)
        movements = [
            RunningSum(sizes, self.movement_lags, weights, horizon)
            for sizes, weights in zip(self._moved(values), self._movement_weights(), strict=True)
        ]
        features, memory = layers.recur(layers.convolve(values[:, -self.layers.window :]), 1)
        features = features.repeat(paths, 1, 1)
        memory = (memory[0].repeat(paths, 1, 1), memory[1].repeat(paths, 1, 1))
        rows = [row.expand(paths, -1, -1) for row in values[:, -(skip + layers.kernel) :].unbind(1)]
        for _ in range(horizon):
            hidden = self.from_features(features).view(paths, len(values), -1)
            unrest = self._unrest([movement.next for movement in movements])
            rows.append(self._next_row(hidden, linear.next, unrest, rng))
            linear.append(rows[-1])
            sizes = _movements(rows[-1], rows[-2], rows[-1 - skip], rows[-2 - skip])
            for movement, size in zip(movements, sizes, strict=True):
                movement.append(size)
            recent = torch.stack(rows[-layers.kernel :], dim=-1).flatten(0, 1).mT
            features, memory = layers.recur(layers.convolve(recent), 1, memory)
        return torch.stack(rows[-horizon:], dim=2)

    def floats_per_path(self, horizon: int) -> int:
        running = 4 * min(horizon, self.context) * self.shape.columns
        return super().floats_per_path(horizon) + running + 4 * self.layers.width

    def _next_row(
        self, hidden: Tensor, linear: Tensor, unrest: Tensor, rng: torch.Generator
    ) -> Tensor:
        leading = hidden.shape[:-1]
        noise = normal((*leading, self.from_noise.in_features), hidden, rng)
        # The tanh bounds what the network can add, so it cannot make a free run blow up.
        shift, spread = self.dense(torch.tanh(hidden + self.from_noise(noise))).chunk(2, dim=-1)
        correlated = normal((*leading, self.shape.columns), hidden, rng) @ self.mixing
        scale = (SPREAD_PACE * spread + unrest).exp()
        return linear + self.error * (self.shift_pace * shift + scale * correlated)

    def _moved(self, values: Tensor) -> tuple[Tensor, Tensor]:
        skip = self.layers.skip
        now, period_ago = values[:, skip:], values[:, :-skip]
        return _movements(now[:, 1:], now[:, :-1], period_ago[:, 1:], period_ago[:, :-1])

    def _learnt_weights(self) -> Tensor:
        # They sum to 0: on a random walk, the least excess over 1 would grow exponentially.
        return HIGHWAY_PACE * (self.shared_weights - self.shared_weights.mean())

    def _movement_weights(self) -> Tensor:
        return (3 * self.movement_logits).softmax(dim=1)

    def _unrest(self, movements: list[Tensor]) -> Tensor:
        """The logarithm of the factor on the noise."""
        # The powers sum to less than 1, so wide noise cannot feed itself without limit.
        powers = nn.functional.pad(self.unrest_logits, (0, 1), value=-1.0).softmax(0)
        plain, seasonal = (
            (movement / usual + CALMEST).log()
            for movement, usual in zip(movements, self.usual_movement, strict=True)
        )
        return powers[0] * plain + powers[1] * seasonal


def _movements(
    row: Tensor, previous: Tensor, period_ago: Tensor, before_that: Tensor
) -> tuple[Tensor, Tensor]:
    """The size of a step, and of its difference from the step one period earlier."""
    step = row - previous
    return step.abs(), (step - period_ago + before_that).abs()


def _correlating_matrix(errors: Tensor, seen: Tensor) -> Tensor:
    """M such that white noise @ M has unit variance and the correlation of `errors`."""
    together = seen.double().T @ seen.double()
    correlation = errors.double().T @ errors.double() / together.clamp_min(1)
    # Gaps give each pair its own rows, so the estimate may have negative eigenvalues.
    variances, directions = torch.linalg.eigh(correlation)
    root = (directions * variances.clamp_min(0).sqrt()) @ directions.T
    return nn.functional.normalize(root, dim=0, eps=SMALLEST_SCALE).float()
