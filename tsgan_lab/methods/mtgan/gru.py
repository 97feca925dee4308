"""A plain GRU: the weaker of the two point forecasts that MTGAN's paper compares with."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import StepGenerator


@GENERATORS.register("gru")
class GruForecaster(StepGenerator):
    """x(t + 1) = dense(GRU(…, x(t))), with one GRU layer (Cho et al. 2014) of size `hidden`.

    A path feeds each forecast back in, and carries the state forward.
    """

    point_forecast = True

    def __init__(self, shape: Shape, hidden: PositiveInt = 100) -> None:
        super().__init__(shape)
        self.gru = nn.GRU(shape.columns, hidden, batch_first=True)
        self.dense = nn.Linear(hidden, shape.columns)

    def encode(self, values: Tensor, keep: int) -> Tensor:
        return self.dense(self.gru(values)[0][:, -keep:])

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        return state.expand(draws, *state.shape)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        rows, state = [history.values], None
        for _ in range(horizon):
            outputs, state = self.gru(rows[-1], state)
            rows.append(self.dense(outputs[:, -1:]))
        return torch.cat(rows[1:], dim=1).expand(paths, -1, -1, -1)
