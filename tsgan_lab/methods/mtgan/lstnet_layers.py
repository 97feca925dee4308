"""The convolution, GRU and skip-GRU that LSTNet and both of MTGAN's networks are built on."""

from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.recurrence import Activation
from tsgan_lab.methods.mtgan.skip_gru import SkipGru


@dataclass(frozen=True)
class Layers:
    """The sizes of an LSTNet. The paper gives none; the defaults are from Lai et al. (2018).

    Args:
        kernel: The rows that the convolution spans. It spans all columns.
        channels: The convolution's outputs.
        hidden: The size of the GRU's state.
        skip: The skip-GRU's period p; None for the data's shortest season, or else 1.
        skip_hidden: The size of the skip-GRU's state.
        activation: The function on both GRUs' candidate state.
        dropout: The rate after the convolution and after the GRUs.
    """

    kernel: PositiveInt = 6
    channels: PositiveInt = 100
    hidden: PositiveInt = 100
    skip: PositiveInt | None = None
    skip_hidden: PositiveInt = 5
    activation: Activation = "relu"
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.2


Memory = tuple[Tensor, Tensor]  # the last state of the GRU, the last `skip` of the skip-GRU


class LstNetLayers(nn.Module):
    """LSTNet from the rows to the dense layer's input (Kawashima and Rokui, equations 5 to 14).

    a(t)        = ReLU(convolution(x(t - kernel + 1), …, x(t)))     [channels]
    R(t)        = GRU(…, a(t - 1), a(t))                            [hidden]
    S(t)        = skip-GRU(…, a(t - p), a(t))                       [skip_hidden]
    features(t) = [R(t), S(t - p + 1), …, S(t)]                     [width]
    """

    def __init__(self, shape: Shape, layers: Layers) -> None:
        super().__init__()
        self.kernel = layers.kernel
        self.skip = layers.skip or (shape.seasons[0] if shape.seasons else 1)
        smallest = 2 * self.skip + self.kernel
        self.window = shape.context if shape.context_given else max(shape.context, smallest)
        if self.window < smallest:
            raise TsganError(
                f"A window of {self.window} rows is too short for two skips of {self.skip} and a "
                f"kernel of {self.kernel}, so the skip-GRU would have no recurrence. The smallest "
                f"that works is {smallest}: set data.context={smallest} or more."
            )
        self.width = layers.hidden + self.skip * layers.skip_hidden
        self.convolution = nn.Conv1d(shape.columns, layers.channels, layers.kernel)
        self.gru = SkipGru(layers.channels, layers.hidden, 1, layers.activation)
        self.skip_gru = SkipGru(layers.channels, layers.skip_hidden, self.skip, layers.activation)
        self.dropout = nn.Dropout(layers.dropout)

    def forward(self, values: Tensor, keep: int) -> Tensor:
        """[batch, time, column] → the features after each of the last `keep` rows."""
        return self.recur(self.convolve(values[:, -(self.window + keep - 1) :]), keep)[0]

    def convolve(self, values: Tensor) -> Tensor:
        """[batch, time, column] → [batch, time − kernel + 1, channel]."""
        return self.dropout(self.convolution(values.mT).relu().mT)

    def recur(
        self, channels: Tensor, keep: int, memory: Memory | None = None
    ) -> tuple[Tensor, Memory]:
        """Run both GRUs over `channels` [batch, time, channel], starting from `memory`.

        Returns the last `keep` rows' features [batch, keep, width], and the memory after them.
        """
        plain_memory, skip_memory = memory or (None, None)
        plain = self.gru(channels, plain_memory)
        skipping = self.skip_gru(channels, skip_memory)
        periods = skipping[:, -(keep + self.skip - 1) :].unfold(1, self.skip, 1).mT.flatten(2)
        features = torch.cat([plain[:, -keep:], periods], dim=-1)
        return features, (plain[:, -1:], skipping[:, -self.skip :])
