"""LSTNet: a point forecast of the next row, applied recursively."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import StepGenerator
from tsgan_lab.methods.mtgan.lag_filter import (
    RunningSum,
    least_squares,
    seasonal_lags,
    weighted_lags,
)
from tsgan_lab.methods.mtgan.lstnet_layers import Layers, LstNetLayers

PERIODS_READ = 14  # two weeks, if the skip is a day
SHORTEST_REACH = 26
AMPLE_ROWS = 8000
# Adam moves every weight by about the same amount, which is far too much for a fitted highway.
HIGHWAY_PACE = 0.03


def highway_reach(shape: Shape, layers: LstNetLayers) -> int:
    """How far back a fitted highway reads by default. Half the training rows stay targets."""
    wanted = max(PERIODS_READ * layers.skip + 1, SHORTEST_REACH)
    return min(wanted, max(layers.window, shape.train_rows // 2))


def dense_pace(targets: int) -> float:
    """The factor on what a dense layer adds to a fitted highway, given the rows to learn from.

    At full pace it learns a few hundred rows by heart, and forecasts worse than the highway alone.
    """
    return 0.3 * min(1.0, targets / AMPLE_ROWS) ** 2


@GENERATORS.register("lstnet")
class LstNet(StepGenerator):
    """Lai et al. (2018), as equations 5 to 17 of Kawashima and Rokui state it.

    `highway` is the number of lags of the linear layer that all columns share. If it is None the
    layer departs from the paper: it reads up to 14 periods and starts from least squares.

    With `bounded`, a path reads its own rows back clipped to the range of the training rows and its
    history. ReLU states and the highway have no bound, so an error could else feed on itself.
    """

    point_forecast = True
    limits: Tensor

    def __init__(
        self, shape: Shape, layers: Layers, highway: PositiveInt | None = 24, bounded: bool = False
    ) -> None:
        body = LstNetLayers(shape, layers)
        reach = highway or highway_reach(shape, body)
        super().__init__(shape, max(body.window, reach))
        self.layers = body
        self.dense = nn.Linear(body.width, shape.columns)
        self.bounded = bounded
        if bounded:
            self.register_buffer("limits", torch.zeros(2, shape.columns))
        self.fits_highway = highway is None
        self.lags = seasonal_lags(body.skip, reach) if highway is None else range(1, reach + 1)
        self.highway = nn.Linear(len(self.lags), 1)
        self.highway_pace, self.dense_pace = 1.0, 1.0
        if self.fits_highway:
            self.highway_pace = HIGHWAY_PACE
            self.dense_pace = dense_pace(shape.train_rows - self.context)

    def initialise(self, train: Series) -> None:
        if self.bounded:
            self.limits = torch.stack(train.values.aminmax(dim=0))
        if self.fits_highway:
            fitted = least_squares(train, self.lags, shared=True)
            self.highway.weight.data.copy_(fitted.T / self.highway_pace)
            for start_at_zero in (self.highway.bias, *self.dense.parameters()):
                nn.init.zeros_(start_at_zero)

    def encode(self, values: Tensor, keep: int) -> Tensor:
        features = self.layers.dropout(self.layers(values, keep))
        linear = weighted_lags(values, self.lags, self._weights(), keep)
        return self._combine(features, linear)

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        return state.expand(draws, *state.shape)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        """Algorithm 1: each row joins the window, and the window's oldest row leaves it."""
        distinct = 1 if self.point_forecast else paths
        window = history.values[:, -self.layers.window :]
        linear = RunningSum(history.values, self.lags, self._weights(), horizon)
        # Only the newest row's convolution is new, and with many columns it is the main cost.
        true = self.layers.convolve(window)
        drawn = true.new_zeros(distinct * len(window), 0, true.shape[2])
        recent = window[:, -self.layers.kernel :].repeat(distinct, 1, 1)
        lowest, highest = self._range(history.values) if self.bounded else (None, None)
        rows = []
        for step in range(horizon):
            features = self._reread(true[:, step:], drawn, distinct)
            rows.append(self.draw(self._combine(features, linear.next), 1, rng)[0])
            row = rows[-1].clamp(lowest, highest) if self.bounded else rows[-1]
            linear.append(row)
            recent = torch.cat([recent[:, 1:], row.flatten(0, 1)[:, None]], dim=1)
            drawn = torch.cat([drawn, self.layers.convolve(recent)], dim=1)[:, -true.shape[1] :]
        return torch.stack(rows, dim=2).expand(paths, -1, -1, -1)

    def floats_per_path(self, horizon: int) -> int:
        # Unbounded models keep the larger figure: it sets the chunks, and so what they draw.
        rows = min(horizon, self.layers.window) if self.bounded else self.layers.window
        return super().floats_per_path(horizon) + 8 * rows * self.layers.gru.hidden

    def _reread(self, true: Tensor, drawn: Tensor, paths: int) -> Tensor:
        """Features [path, batch, width] of a window. All paths share the true rows."""
        memory = None
        if true.shape[1]:
            features, (plain, skipping) = self.layers.recur(true, 1)
            if not drawn.shape[1]:
                return features[:, 0].expand(paths, -1, -1)
            memory = plain.repeat(paths, 1, 1), skipping.repeat(paths, 1, 1)
        return self.layers.recur(drawn, 1, memory)[0].view(paths, len(true), -1)

    def _range(self, history: Tensor) -> tuple[Tensor, Tensor]:
        lowest, highest = history.aminmax(dim=1)
        return lowest.minimum(self.limits[0]), highest.maximum(self.limits[1])

    def _weights(self) -> Tensor:
        return self.highway_pace * self.highway.weight.T

    def _combine(self, features: Tensor, linear: Tensor) -> Tensor:
        return self.dense_pace * (self.dense(features) + self.highway.bias) + linear
