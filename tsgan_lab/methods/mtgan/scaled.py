"""The generator of `model=mtgan`: LSTNet corrects a fitted autoregression and scales its noise.

It departs from Kawashima and Rokui's generator, which loses to a seasonal naive forecast.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.conditional import ConditionalGenerator
from tsgan_lab.inference.conditions import FreeRun, zero_linear
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.mtgan.lag_filter import (
    RunningSum,
    fitted_rows,
    least_squares,
    seasonal_lags,
    weighted_lags,
)
from tsgan_lab.methods.mtgan.lstnet import HIGHWAY_GAIN, default_max_lag, dense_gain
from tsgan_lab.methods.mtgan.lstnet_layers import Layers, LstNetLayers
from tsgan_lab.methods.mtgan.regression import generalised_least_squares, improves_on
from tsgan_lab.randomness import normal

_MIN_SCALE = 1e-3  # a floor on fitted scales, so that a constant column divides by no zero
_MIN_MOVEMENT = 0.02  # of a column's mean movement; keeps the logarithm finite on a flat stretch
# Factors on learnt values, which scale how fast those learn. Both were chosen by trial.
_SPREAD_GAIN = 0.3
_MOVEMENT_LOGIT_GAIN = 3


@GENERATORS.register("mtgan_scaled")
class ScaledMtganGenerator(ConditionalGenerator):
    """Draws the next row as a linear forecast plus an error. Per column, with p the skip:

        x(t + 1)      = highway + error · (shift_gain · shift + exp(0.3 spread) · volatility · ε)

        highway       = Σ_k (own_weights_k + learnt shared weight_k) · x(t + 1 - k)
        shift, spread = dense(tanh(from_features(features(t)) + from_noise(z))),  z ~ N(0, I)
        volatility    = (m₁ / mean m₁ + 0.02)^a · (m₂ / mean m₂ + 0.02)^b,  a, b > 0,  a + b < 1
        ε             ~ N(0, the correlation of the highway's errors between columns)

    The features are those of `LstNetLayers`. The "movements" m₁ and m₂ are learnt weighted means,
    over recent and seasonal lags, of |Δx(t)| and of |Δx(t) - Δx(t - p)|. `initialise` fits the
    buffers in closed form, and gradient steps learn the rest.

    With `conditions`, x is the residual of `inference/conditions.py`, and a linear map of the
    conditions joins the tanh. The effect's linear part is then fitted along with the highway, which
    reads the seasonal lags. Those often say all that the calendar does, so the calendar is read
    only if it helps on held-out rows.

    A path carries its recurrent state forward, where the paper reads a sliding window afresh at
    each step. Training does the same, since consecutive rows are all targets.

    Args:
        shape: The sizes of the data.
        layers: The sizes of the convolution and the GRUs.
        highway: The longest lag k; None for up to 14 periods.
        noise: The size of z.
        conditions: Whether it reads the calendar and covariates.
    """

    own_weights: Tensor  # [lag, column]: each column's least-squares highway
    error: Tensor  # [column]: the root mean square of that highway's errors
    mixing: Tensor  # [column, column]: ε = white noise @ mixing
    usual_movement: Tensor  # [2, column]: mean m₁ and mean m₂

    def __init__(
        self,
        shape: Shape,
        layers: Layers,
        highway: PositiveInt | None = None,
        noise: PositiveInt = 8,
        conditions: bool = False,
    ) -> None:
        body = LstNetLayers(shape, layers)
        max_lag = highway or default_max_lag(shape, body)
        super().__init__(shape, max(body.window, max_lag), conditions, seasonal_lags=False)
        self.layers = body
        self.shift_gain = dense_gain(shape.train_rows - self.context)
        self.lags = seasonal_lags(body.skip, max_lag)
        self.movement_lags = seasonal_lags(body.skip, max(1, max_lag - body.skip - 1))

        columns = shape.columns
        self.register_buffer("own_weights", torch.zeros(len(self.lags), columns))
        self.register_buffer("error", torch.ones(columns))
        self.register_buffer("mixing", torch.eye(columns))
        self.register_buffer("usual_movement", torch.ones(2, columns))
        self.shared_weights = nn.Parameter(torch.zeros(len(self.lags), 1))
        self.movement_logits = nn.Parameter(torch.zeros(2, len(self.movement_lags), 1))
        self.unrest_logits = nn.Parameter(torch.zeros(2))  # of the volatility's powers a and b
        self.from_features = nn.Linear(body.width, layers.hidden)
        self.from_noise = nn.Linear(noise, layers.hidden, bias=False)
        self.dense = nn.Linear(layers.hidden, 2 * columns)
        for parameter in self.dense.parameters():
            nn.init.zeros_(parameter)
        if self.conditions.width:
            self.from_conditions = zero_linear(self.conditions.width, layers.hidden)
        if self.conditions.known:  # like `own_weights`, it is fitted once
            self.conditions.linear.requires_grad_(False)

    def initialise(self, train: Series) -> None:
        super().initialise(train)
        if self.conditions.known:
            features = self.conditions.features(train, torch.arange(len(train)))
            without_calendar = features * ~self.conditions.is_calendar
            if not improves_on(train, features, without_calendar, self.lags):
                self.conditions.ignore_calendar()
                features = without_calendar
            weights, train = generalised_least_squares(train, features, self.lags)
            self.conditions.set_linear_effect(weights)
        self.own_weights.copy_(least_squares(train, self.lags, shared=False))
        rows = fitted_rows(train, self.context)
        observed = train.mask[rows]
        errors = train.values[rows]
        for lag, weights in zip(self.lags, self.own_weights, strict=True):
            errors -= weights * train.values[rows - lag]
        errors *= observed
        count = observed.sum(0).clamp_min(1)
        self.error = (errors.square().sum(0) / count).sqrt().clamp_min(_MIN_SCALE)
        self.mixing = _correlating_matrix(errors / self.error, observed)

        skip = self.layers.skip
        lagged = (train.values[rows - lag] for lag in (0, 1, skip, skip + 1))
        usual = [(size * observed).sum(0) / count for size in _movements(*lagged)]
        self.usual_movement = torch.stack(usual).clamp_min(_MIN_SCALE)

    def error_scale(self) -> Tensor:
        return self.error

    def encode(self, values: Tensor, keep: int) -> Tensor:
        """[from_features(features), highway, log volatility] as [batch, keep, …]."""
        features = self.layers.dropout(self.layers(values, keep))
        linear = weighted_lags(values, self.lags, self.own_weights, keep)
        linear = linear + weighted_lags(values, self.lags, self._learnt_weights(), keep)
        movements = [
            weighted_lags(sizes, self.movement_lags, weights, keep)
            for sizes, weights in zip(
                self._past_movements(values), self._movement_weights(), strict=True
            )
        ]
        return torch.cat(
            [self.from_features(features), linear, self._log_volatility(movements)], dim=-1
        )

    def join_conditions(self, state: Tensor, conditions: Tensor) -> Tensor:
        if not self.conditions.width:
            return state
        return state + nn.functional.pad(
            self.from_conditions(conditions), (0, 2 * self.shape.columns)
        )

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        sizes = [self.dense.in_features, self.shape.columns, self.shape.columns]
        hidden, linear, log_volatility = state.split(sizes, dim=-1)
        return self._next_row(hidden.expand(draws, *hidden.shape), linear, log_volatility, rng)

    def roll_out(self, run: FreeRun, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        values, layers, skip = run.start.residuals, self.layers, self.layers.skip
        weights = self.own_weights + self._learnt_weights()
        linear = RunningSum(values, self.lags, weights, horizon)
        movements = [
            RunningSum(sizes, self.movement_lags, weights, horizon)
            for sizes, weights in zip(
                self._past_movements(values), self._movement_weights(), strict=True
            )
        ]
        features, memory = layers.recur(layers.convolve(values[:, -self.layers.window :]), 1)
        features = features.repeat(paths, 1, 1)
        plain, skipping = memory
        memory = plain.repeat(paths, 1, 1), skipping.repeat(paths, 1, 1)
        rows = [row.expand(paths, -1, -1) for row in values[:, -(skip + layers.kernel) :].unbind(1)]
        conditions = run.start.conditions[:, 0].repeat(paths, 1)
        for step in range(horizon):
            hidden = self.from_features(features).view(paths, len(values), -1)
            if self.conditions.width:
                conditions = run.after(rows[-1].flatten(0, 1)) if step else conditions
                hidden = hidden + self.from_conditions(conditions).view_as(hidden)
            log_volatility = self._log_volatility([movement.next for movement in movements])
            rows.append(self._next_row(hidden, linear.next, log_volatility, rng))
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
        self, hidden: Tensor, linear: Tensor, log_volatility: Tensor, rng: torch.Generator
    ) -> Tensor:
        leading = hidden.shape[:-1]
        noise = normal((*leading, self.from_noise.in_features), hidden, rng)
        # The tanh bounds what the network can add, so it cannot make a free run blow up.
        shift, spread = self.dense(torch.tanh(hidden + self.from_noise(noise))).chunk(2, dim=-1)
        correlated = normal((*leading, self.shape.columns), hidden, rng) @ self.mixing
        scale = (_SPREAD_GAIN * spread + log_volatility).exp()
        return linear + self.error * (self.shift_gain * shift + scale * correlated)

    def _past_movements(self, values: Tensor) -> tuple[Tensor, Tensor]:
        skip = self.layers.skip
        now, period_ago = values[:, skip:], values[:, :-skip]
        return _movements(now[:, 1:], now[:, :-1], period_ago[:, 1:], period_ago[:, :-1])

    def _learnt_weights(self) -> Tensor:
        # These sum to 0. A random walk's weights sum to 1, and any excess would grow exponentially.
        return HIGHWAY_GAIN * (self.shared_weights - self.shared_weights.mean())

    def _movement_weights(self) -> Tensor:
        return (_MOVEMENT_LOGIT_GAIN * self.movement_logits).softmax(dim=1)

    def _log_volatility(self, movements: list[Tensor]) -> Tensor:
        # A third, fixed logit keeps a + b below 1, so wide noise cannot feed itself without limit.
        a, b, _ = nn.functional.pad(self.unrest_logits, (0, 1), value=-1.0).softmax(0)
        plain, seasonal = (
            (movement / usual + _MIN_MOVEMENT).log()
            for movement, usual in zip(movements, self.usual_movement, strict=True)
        )
        return a * plain + b * seasonal


def _movements(
    row: Tensor, previous: Tensor, period_ago: Tensor, before_that: Tensor
) -> tuple[Tensor, Tensor]:
    """|Δx(t)| and |Δx(t) - Δx(t - p)|, from x at t, t - 1, t - p and t - p - 1."""
    step = row - previous
    return step.abs(), (step - period_ago + before_that).abs()


def _correlating_matrix(errors: Tensor, observed: Tensor) -> Tensor:
    """M such that white noise @ M has unit variance and the correlation of `errors`."""
    pair_counts = observed.double().T @ observed.double()
    correlation = errors.double().T @ errors.double() / pair_counts.clamp_min(1)
    # Gaps give each pair its own rows, so the estimate may have negative eigenvalues.
    variances, directions = torch.linalg.eigh(correlation)
    root = (directions * variances.clamp_min(0).sqrt()) @ directions.T
    return nn.functional.normalize(root, dim=0, eps=_MIN_SCALE).float()
