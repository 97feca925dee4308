"""The fixed-step solver that the neural SDE and the neural CDE share."""

from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor, nn

Field = Callable[[float, Tensor], tuple[Tensor, Tensor]]  # (t, X) → (drift, diffusion)
Ending = Literal["tanh", "sigmoid"]

# The longest time span of a solve: the paper's seven daily steps. Longer paths take shorter steps,
# so that states keep a size that trains well.
DURATION = 7.0


def step_size(steps: int) -> float:
    """Δt for a path of this many steps: 1, or less so that the path fits into `DURATION`."""
    return min(1.0, DURATION / max(1, steps))


def euler(field: Field, start: Tensor, increments: Tensor, step: float = 1.0) -> Tensor:
    """Solve dX = f(t, X) dt + g(t, X) dZ by X(n + 1) = X(n) + f Δt + g ΔZ(n).

    With increments of noise this is the Euler-Maruyama scheme. With the increments of a path it
    solves a controlled differential equation.

    Args:
        field: Returns f [batch, state] and g [batch, state, channel].
        start: X(0), [batch, state].
        increments: ΔZ, [batch, time, channel].
        step: Δt.

    Returns:
        [batch, time + 1, state], beginning with `start`.
    """
    states = [start]
    for n, increment in enumerate(increments.unsqueeze(2).unbind(1)):
        drift, diffusion = field(n * step, states[-1])
        # For matrices this small, multiplying and summing beats a batched product on the CPU.
        states.append(states[-1].add(drift, alpha=step) + (diffusion * increment).sum(-1))
    return torch.stack(states, dim=1)


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """One hidden layer with SiLU, the shape of every network in the SDE-GAN."""
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, outputs))


class NeuralField(nn.Module):
    """Drift [batch, state] and diffusion [batch, state, channel] as networks of time and state.

    Both end in tanh, as in Kidger et al. (2021), or in the sigmoid of Di Persio et al. (2024). The
    sigmoid makes every drift positive, so that no state can revert to a mean.
    """

    def __init__(self, state: int, channels: int, width: int, ending: Ending = "tanh") -> None:
        super().__init__()
        self.ending = torch.tanh if ending == "tanh" else torch.sigmoid
        self.drift = perceptron(1 + state, width, state)
        self.diffusion = perceptron(1 + state, width, state * channels)

    def forward(self, time: float, state: Tensor) -> tuple[Tensor, Tensor]:
        inputs = nn.functional.pad(state, (1, 0), value=time / DURATION)
        diffusion = self.ending(self.diffusion(inputs)).view(*state.shape, -1)
        return self.ending(self.drift(inputs)), diffusion
