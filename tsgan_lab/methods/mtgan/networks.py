"""MTGAN's generator and critic as Kawashima and Rokui describe them (section 3.1)."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.conditions import zero_linear
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.inference.sampler import StepCritic
from tsgan_lab.methods.mtgan.lstnet import LstNet
from tsgan_lab.methods.mtgan.lstnet_layers import Layers, LstNetLayers
from tsgan_lab.randomness import normal

_CRITIC_HIGHWAY = 24  # lags, as in Lai et al. 2018
_WIDE_TABLE = 200  # from this many columns, `paced` changes nothing; chosen by trial


@GENERATORS.register("mtgan")
class MtganGenerator(LstNet):
    """LSTNet with noise joined to the recurrent outputs before the dense layer (figure 2).

        x(t + 1) = LSTNet(…, x(t)) + from_noise(z),  z ~ N(0, I)

    This equals a dense layer on [features, z], as in ForGAN, but all draws share the first term.

    Args:
        shape, layers, highway, bounded: As in `LstNet`.
        noise: The size of z.
        paced: Whether, on a narrow table, the layers' learning rate is multiplied by `lr_factor` =
            √(columns / 200), and the highway's divided by it. This is not in the paper. With few
            columns the shared highway has a noisy gradient, and the layers would take over its work
            with a fit that fails in a free run.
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
        self.lr_factor = min(1.0, shape.columns / _WIDE_TABLE) ** 0.5 if paced else 1.0
        # The optimiser's rate has `lr_factor` for all weights. One power here undoes that.
        self.highway_gain = self.lr_factor**-2
        self.highway.weight.data /= self.highway_gain
        self.from_noise = nn.Linear(noise, shape.columns, bias=False)
        bound = (self.layers.width + noise) ** -0.5  # nn.Linear's, for the inputs [features, z]
        nn.init.uniform_(self.from_noise.weight, -bound, bound)

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        noise = normal((draws, *state.shape[:-1], self.from_noise.in_features), state, rng)
        return state + self.from_noise(noise)


@CRITICS.register("mtgan")
class MtganCritic(StepCritic):
    """LSTNet over the window and a candidate row y, ending in one unbounded value (figure 3).

        score = dense(features(…, x(t), y)) + highway(column means of …, x(t), y)

    The paper does not say how the highway becomes one value; averaging the columns is our choice.
    Only the last step of each layer depends on y, so `encode` computes all the rest once. If the
    generator has conditions, a linear map of them joins that last convolution.

    Args:
        shape: The sizes of the data.
        layers: The sizes of the convolution and the GRUs.
    """

    def __init__(self, shape: Shape, layers: Layers) -> None:
        super().__init__()
        self.layers = LstNetLayers(shape, layers)
        self.dense = nn.Linear(self.layers.width, 1)
        self.highway = nn.Linear(min(_CRITIC_HIGHWAY, self.layers.window), 1, bias=False)
        if shape.conditions:
            self.from_conditions = zero_linear(shape.conditions, layers.channels)

    def encode(self, values: Tensor, keep: int) -> Tensor:
        """[features(t), the next convolution, the next highway sum] as [batch, keep, …]."""
        layers = self.layers
        features = layers(values, keep)
        # Both linear maps are taken with zero in the candidate's place; `score` adds its share.
        convolved = layers.convolution(_windows(values, layers.kernel, keep).flatten(0, 1))
        average = _windows(values.mean(2, keepdim=True), self.highway.in_features, keep)
        parts = [features, convolved.view(len(values), keep, -1), self.highway(average[:, :, 0])]
        return torch.cat(parts, dim=-1)

    def join_conditions(self, state: Tensor, conditions: Tensor) -> Tensor:
        return state + functional.pad(self.from_conditions(conditions), (self.layers.width, 1))

    def score(self, state: Tensor, candidate: Tensor) -> Tensor:
        layers = self.layers
        hidden, skip_hidden = layers.gru.hidden, layers.skip_gru.hidden
        since_size = (layers.skip - 1) * skip_hidden
        plain, period_ago, since, convolved, linear = state.split(
            [hidden, skip_hidden, since_size, layers.convolution.out_channels, 1], dim=-1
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
    """Windows that end in a zero in the candidate's place: [batch, keep, column, length]."""
    tail = functional.pad(values[:, values.shape[1] - (length + keep - 2) :], (0, 0, 0, 1))
    return functional.pad(tail.unfold(1, length, 1)[..., :-1], (0, 1))
