"""MTGAN's generator and critic as Kawashima and Rokui describe them."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.inference.sampler import StepCritic
from tsgan_lab.methods.mtgan.lstnet import LstNet
from tsgan_lab.methods.mtgan.lstnet_layers import Layers, LstNetLayers
from tsgan_lab.randomness import normal

CRITIC_HIGHWAY = 24
WIDE = 200  # columns, from which on the highway keeps up


@GENERATORS.register("mtgan")
class MtganGenerator(LstNet):
    """LSTNet with noise joined to the recurrent outputs before the dense layer (figure 2).

    The noise is concatenated, as in ForGAN. Its columns of the dense layer are a matrix of their
    own, so that the others are applied once for all draws.

    With `paced`, on a narrow table the layers learn at `rate_share` of the optimiser's rate, and
    the highway at its inverse. All columns share the highway, so with few of them its gradient is
    noisy, and the layers would take its work over with a fit that does not last a free run.
    """

    point_forecast = False

    def __init__(
        self,
        shape: Shape,
        layers: Layers,
        highway: PositiveInt = 24,
        noise: PositiveInt = 32,
        bounded: bool = False,
        paced: bool = False,
    ) -> None:
        super().__init__(shape, layers, highway, bounded)
        self.rate_share = min(1.0, shape.columns / WIDE) ** 0.5 if paced else 1.0
        self.highway_pace = self.rate_share**-2
        self.highway.weight.data /= self.highway_pace
        self.from_noise = nn.Linear(noise, shape.columns, bias=False)
        bound = (self.layers.width + noise) ** -0.5  # as if it were one layer
        nn.init.uniform_(self.from_noise.weight, -bound, bound)

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        noise = normal((draws, *state.shape[:-1], self.from_noise.in_features), state, rng)
        return state + self.from_noise(noise)


@CRITICS.register("mtgan")
class MtganCritic(StepCritic):
    """LSTNet over the window and a candidate row, ending in one unbounded value (figure 3).

    The paper does not say how the highway becomes one value; here it is averaged over the columns.
    Only the last step of each layer sees the candidate, so `encode` does all the rest once.
    """

    def __init__(self, shape: Shape, layers: Layers) -> None:
        super().__init__()
        self.layers = LstNetLayers(shape, layers)
        self.dense = nn.Linear(self.layers.width, 1)
        self.highway = nn.Linear(min(CRITIC_HIGHWAY, self.layers.window), 1, bias=False)

    def encode(self, values: Tensor, keep: int) -> Tensor:
        layers = self.layers
        features = layers(values, keep)
        # Both linear maps are taken with zero in the candidate's place; `score` adds its share.
        convolved = layers.convolution(_windows(values, layers.kernel, keep).flatten(0, 1))
        average = _windows(values.mean(2, keepdim=True), self.highway.in_features, keep)
        parts = [features, convolved.view(len(values), keep, -1), self.highway(average[:, :, 0])]
        return torch.cat(parts, dim=-1)

    def score(self, state: Tensor, candidate: Tensor) -> Tensor:
        layers = self.layers
        hidden, skip_hidden = layers.gru.hidden, layers.skip_gru.hidden
        between = (layers.skip - 1) * skip_hidden
        plain, period_ago, since, convolved, linear = state.split(
            [hidden, skip_hidden, between, layers.convolution.out_channels, 1], dim=-1
        )
        channels = convolved + candidate @ layers.convolution.weight[:, :, -1].T
        channels = layers.dropout(channels.relu())
        features = [
            layers.gru.step(channels, plain),
            since.expand(len(candidate), *since.shape),
            layers.skip_gru.step(channels, period_ago),
        ]
        recurrent = self.dense(layers.dropout(torch.cat(features, dim=-1)))
        return (recurrent + linear)[..., 0] + self.highway.weight[0, -1] * candidate.mean(-1)


def _windows(values: Tensor, length: int, keep: int) -> Tensor:
    """`length − 1` rows up to each of the last `keep`, then zeros: [batch, keep, column, row]."""
    tail = functional.pad(values[:, values.shape[1] - (length + keep - 2) :], (0, 0, 0, 1))
    return functional.pad(tail.unfold(1, length, 1)[..., :-1], (0, 1))
