"""The GRU and skip-GRU of LSTNet."""

import torch
from torch import Tensor, nn

from tsgan_lab.inference.recurrence import Activation, gru_states


class SkipGru(nn.Module):
    """A GRU whose state follows from the state p = `skip` rows earlier; p = 1 is the plain GRU.

    Equations 11 to 14 of Kawashima and Rokui, or 7 to 10 for p = 1:

        r(t) = σ(x(t) W_xr + h(t - p) W_hr + b_r)                     reset gate
        u(t) = σ(x(t) W_xu + h(t - p) W_hu + b_u)                     update gate
        c(t) = activation(x(t) W_xc + r(t) ⊙ (h(t - p) W_hc) + b_c)   candidate
        h(t) = (1 - u(t)) ⊙ h(t - p) + u(t) ⊙ c(t)

    The paper's activation is ReLU, which torch's GRU does not offer. With tanh the state is
    bounded, however long a free run lasts.
    """

    def __init__(self, inputs: int, hidden: int, skip: int, activation: Activation) -> None:
        super().__init__()
        self.hidden = hidden
        self.skip = skip
        self.activation = activation
        # Both hold the reset gate, the update gate and the candidate, in that order.
        self.from_input = nn.Linear(inputs, 3 * hidden)
        self.from_state = nn.Linear(hidden, 3 * hidden, bias=False)

    def forward(self, inputs: Tensor, memory: Tensor | None = None) -> Tensor:
        """[batch, time, input] → [batch, skip + time, hidden]: `memory`, then each row's state.

        `memory` is the last `skip` states before these rows, and zero by default.
        """
        if memory is None:
            memory = inputs.new_zeros(len(inputs), self.skip, self.hidden)
        if inputs.device.type == "cpu" and inputs.shape[1] > 2 * self.skip:
            return torch.cat([memory, self._by_phase(inputs, memory)], dim=1)
        states = [memory]
        # The rows of one period do not depend on each other, so they are taken together.
        for period in self.from_input(inputs).split(self.skip, dim=1):
            length = period.shape[1]
            before = states[-1] if length == self.skip else states[-1][:, :length]
            states.append(self._update(period, before))
        return torch.cat(states, dim=1)

    def step(self, inputs: Tensor, before: Tensor) -> Tensor:
        """The state after `inputs`, given the state one skip `before`. Leading axes broadcast."""
        return self._update(self.from_input(inputs), before)

    def _by_phase(self, inputs: Tensor, memory: Tensor) -> Tensor:
        """A faster form for the CPU: rows t, t + p, t + 2p, … are one sequence for a plain GRU."""
        batch, rows, _ = inputs.shape
        whole = nn.functional.pad(inputs, (0, 0, 0, -rows % self.skip))
        phases = whole.unflatten(1, (-1, self.skip)).transpose(1, 2).flatten(0, 1)
        # The paper's update gate weights the candidate, and torch's the old state. Negating the
        # gate's weights converts one to the other, since σ(-a) = 1 - σ(a).
        sign = self.from_input.bias.new_tensor([1, -1, 1]).repeat_interleave(self.hidden)
        weights = (
            sign[:, None] * self.from_input.weight,
            sign[:, None] * self.from_state.weight,
            sign * self.from_input.bias,
            torch.zeros_like(sign),
        )
        states = gru_states(phases, memory.flatten(0, 1), weights, self.activation)
        return states.unflatten(0, (batch, -1)).transpose(1, 2).flatten(1, 2)[:, :rows]

    def _update(self, projected: Tensor, before: Tensor) -> Tensor:
        """h(t), from `projected` = x(t) W_x + b and `before` = h(t - p)."""
        sizes = [2 * self.hidden, self.hidden]
        input_gates, input_candidate = projected.split(sizes, dim=-1)
        state_gates, state_candidate = self.from_state(before).split(sizes, dim=-1)
        reset, update = torch.sigmoid(input_gates + state_gates).chunk(2, dim=-1)
        candidate = torch.addcmul(input_candidate, reset, state_candidate)
        candidate = candidate.relu() if self.activation == "relu" else candidate.tanh()
        # Under autocast the three may differ in dtype, which lerp does not accept.
        return torch.lerp(before, candidate.to(before), update.to(before))
