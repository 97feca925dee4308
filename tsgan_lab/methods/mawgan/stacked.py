"""Layers that hold several independent networks on a leading axis of their weights.

Small networks spend their time on Python overhead. Stacked, hundreds of them cost one batched
matrix product a layer, and no gradient passes from one to another.
"""

from typing import Literal

import torch
from torch import Tensor, nn

Activation = Literal["relu", "tanh"]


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
    """`fits` separate networks with one hidden layer."""

    def __init__(
        self, fits: int, inputs: int, hidden: int, outputs: int, activation: Activation = "relu"
    ) -> None:
        super().__init__()
        self.activation = activation
        self.hidden = StackedLinear(fits, inputs, hidden)
        self.output = StackedLinear(fits, hidden, outputs)

    def forward(self, inputs: Tensor) -> Tensor:  # [fit, batch, inputs] -> [fit, batch, outputs]
        first, second = self.hidden, self.output
        if self.activation == "relu":
            return second(first(inputs).relu_())
        # tanh x = 2 σ(2 x) - 1, and on a CPU the sigmoid takes a third of the time.
        halves = torch.baddbmm(first.bias, inputs, first.weight, beta=2, alpha=2).sigmoid_()
        bias = second.bias - second.weight.sum(1, keepdim=True)
        return torch.baddbmm(bias, halves, second.weight, alpha=2)
