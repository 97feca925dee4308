"""Layers that hold several independent networks on a leading axis of their weights.

Small networks spend their time on Python overhead. Stacked, hundreds of them cost one batched
matrix product a layer, and no gradient passes from one to another.
"""

import torch
from torch import Tensor, nn


class StackedLinear(nn.Module):
    """`fits` separate affine maps, each initialised like `nn.Linear`."""

    def __init__(self, fits: int, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = inputs**-0.5
        self.weight = nn.Parameter(torch.empty(fits, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(fits, 1, outputs).uniform_(-bound, bound))

    def forward(self, inputs: Tensor) -> Tensor:  # [fit, batch, inputs] -> [fit, batch, outputs]
        return torch.baddbmm(self.bias, inputs, self.weight)


class StackedMlp(nn.Module):
    """`fits` separate networks with one hidden ReLU layer."""

    def __init__(self, fits: int, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.hidden = StackedLinear(fits, inputs, hidden)
        self.output = StackedLinear(fits, hidden, outputs)

    def forward(self, inputs: Tensor) -> Tensor:  # [fit, batch, inputs] -> [fit, batch, outputs]
        return self.output(self.hidden(inputs).relu_())
