"""One MLP draws a whole path from the history and noise, and another scores it."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.extend import CRITICS, GENERATORS, History, Sampler, Shape, normal


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), nn.Linear(hidden, outputs))


@GENERATORS.register("tiny")
class TinyGenerator(Sampler):
    """The next `horizon` rows = MLP([the last `context` rows, z]), with z ~ N(0, I).

    The arguments after `shape` come from `model.generator` in the config, and are checked against
    their annotations.
    """

    def __init__(self, shape: Shape, hidden: PositiveInt, noise: PositiveInt) -> None:
        super().__init__(shape)
        self.noise = noise
        self.net = mlp(shape.context * shape.columns + noise, hidden, shape.horizon * shape.columns)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        rows = history.values.expand(paths, -1, -1, -1)  # [path, batch, time, column]
        while rows.shape[2] < self.context + horizon:  # roll on past the trained horizon
            noise = normal((*rows.shape[:2], self.noise), rows, rng)
            block = self.net(torch.cat([rows[:, :, -self.context :].flatten(2), noise], -1))
            rows = torch.cat([rows, block.unflatten(-1, (self.shape.horizon, -1))], 2)
        return rows[:, :, self.context : self.context + horizon]


@CRITICS.register("tiny")
class TinyCritic(nn.Module):
    """Scores paths [..., horizon, column] as logits [...]; high means real."""

    def __init__(self, shape: Shape, hidden: PositiveInt) -> None:
        super().__init__()
        self.net = mlp(shape.horizon * shape.columns, hidden, 1)

    def forward(self, paths: Tensor) -> Tensor:
        return self.net(paths.flatten(-2))[..., 0]
