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

_HIGHWAY_PERIODS = 14  # two weeks, if the skip is a day
_MIN_HIGHWAY_LAG = 26  # the run of latest lags that `seasonal_lags` always includes
# The gains and the row count below were chosen by trial.
_MAX_DENSE_GAIN, _ROWS_FOR_MAX_GAIN = 0.3, 8000
# Adam moves every weight by about the same amount, which is far too much for a fitted highway. So
# the highway's weights are this factor times their parameters, which scales their learning rate.
HIGHWAY_GAIN = 0.03


def default_max_lag(shape: Shape, layers: LstNetLayers) -> int:
    """A fitted highway's longest lag: 14 periods, if half the training rows remain as targets."""
    wanted = max(_HIGHWAY_PERIODS * layers.skip + 1, _MIN_HIGHWAY_LAG)
    return min(wanted, max(layers.window, shape.train_rows // 2))


def dense_gain(targets: int) -> float:
    """The factor on a dense layer's correction to a fitted highway, given the number of targets.

    Undamped, the layer memorises a few hundred rows, and forecasts worse than the highway alone.
    """
    return _MAX_DENSE_GAIN * min(1.0, targets / _ROWS_FOR_MAX_GAIN) ** 2


@GENERATORS.register("lstnet")
class LstNet(StepGenerator):
    """LSTNet (Lai et al. 2018), as equations 15 to 17 of Kawashima and Rokui state it.

        x(t + 1) = dense(features(t)) + Σ_k w_k · x(t + 1 - k) + b

    The features are those of `LstNetLayers`. The sum is the highway, whose weights all columns
    share.

    Args:
        shape: The sizes of the data.
        layers: The sizes of the convolution and the GRUs.
        highway: The highway's number of lags. None departs from the paper: the highway reads up to
            14 periods and starts from least squares, and the dense layer starts at 0 and is damped.
        bounded: Whether a path reads its own rows back clipped to the range of the training rows
            and its history. This is not in the paper. ReLU states and the highway have no bound, so
            an error can otherwise feed on itself.
    """

    point_forecast = True
    limits: Tensor  # [2, column]: the lowest and the highest training value

    def __init__(
        self, shape: Shape, layers: Layers, highway: PositiveInt | None = 24, bounded: bool = False
    ) -> None:
        body = LstNetLayers(shape, layers)
        max_lag = highway or default_max_lag(shape, body)
        super().__init__(shape, max(body.window, max_lag))
        self.layers = body
        self.dense = nn.Linear(body.width, shape.columns)
        self.bounded = bounded
        if bounded:
            self.register_buffer("limits", torch.zeros(2, shape.columns))
        self.fits_highway = highway is None
        self.lags = seasonal_lags(body.skip, max_lag) if highway is None else range(1, max_lag + 1)
        self.highway = nn.Linear(len(self.lags), 1)
        self.highway_gain, self.dense_gain = 1.0, 1.0
        if self.fits_highway:
            self.highway_gain = HIGHWAY_GAIN
            self.dense_gain = dense_gain(shape.train_rows - self.context)

    def initialise(self, train: Series) -> None:
        if self.bounded:
            self.limits = torch.stack(train.values.aminmax(dim=0))
        if self.fits_highway:
            fitted = least_squares(train, self.lags, shared=True)
            self.highway.weight.data.copy_(fitted.T / self.highway_gain)
            for parameter in (self.highway.bias, *self.dense.parameters()):
                nn.init.zeros_(parameter)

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
        # For unbounded models this overestimates. It sets the chunk size, and so what stored models
        # draw for a seed, which must not change.
        rows = min(horizon, self.layers.window) if self.bounded else self.layers.window
        return super().floats_per_path(horizon) + 8 * rows * self.layers.gru.hidden

    def _reread(self, true: Tensor, drawn: Tensor, paths: int) -> Tensor:
        """Features [path, batch, width] after the convolved `true` and then `drawn` rows.

        All paths share the true rows, so those are read once.
        """
        memory = None
        if true.shape[1]:
            features, (plain, skipping) = self.layers.recur(true, 1)
            if not drawn.shape[1]:
                return features[:, 0].expand(paths, -1, -1)
            memory = plain.repeat(paths, 1, 1), skipping.repeat(paths, 1, 1)
        return self.layers.recur(drawn, 1, memory)[0].view(paths, len(true), -1)

    def _range(self, history: Tensor) -> tuple[Tensor, Tensor]:
        lowest, highest = history.aminmax(dim=1)
        train_lowest, train_highest = self.limits
        return lowest.minimum(train_lowest), highest.maximum(train_highest)

    def _weights(self) -> Tensor:
        return self.highway_gain * self.highway.weight.T

    def _combine(self, features: Tensor, linear: Tensor) -> Tensor:
        return self.dense_gain * (self.dense(features) + self.highway.bias) + linear
