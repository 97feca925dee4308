"""A GRU over a whole sequence, with its gradient written out.

On a CPU torch has no fused GRU, and small layers spend their time on autograd's records: some forty
a row. Here a row costs five operations forwards and three backwards.
"""

from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

Activation = Literal["relu", "tanh"]

# This share of the largest gradient is added to every state's. One that fades over many rows would
# else turn subnormal, and such numbers are many times slower on a CPU.
_TRICKLE = 1e-15


def gru_states(
    inputs: Tensor,
    first: Tensor,
    weights: tuple[Tensor, Tensor, Tensor, Tensor],
    activation: Activation = "tanh",
) -> Tensor:
    """The state after each row, [batch, time, hidden], from [batch, time, input] and the `first`.

    `weights` are those of `nn.GRU`: on the input, on the state, and the biases of each.
    """
    return _Gru.apply(inputs, first, *weights, activation)


def is_faster(inputs: Tensor) -> bool:
    """Whether `gru_states` beats torch's own layer. Without a gradient there is nothing to save."""
    return inputs.device.type == "cpu" and torch.is_grad_enabled()


def read(rnn: nn.GRU | nn.LSTM, inputs: Tensor) -> tuple[Tensor, Any]:
    """`rnn(inputs)` for a one-way, batch-first layer, by `gru_states` where that is faster."""
    if isinstance(rnn, nn.LSTM) or not is_faster(inputs):
        return rnn(inputs)
    first, last = inputs.new_zeros(len(inputs), rnn.hidden_size), []
    for on_input, on_state, input_bias, state_bias in rnn.all_weights:
        inputs = gru_states(inputs, first, (on_input, on_state, input_bias, state_bias))
        last.append(inputs[:, -1])
    return inputs, torch.stack(last)


class _Gru(torch.autograd.Function):
    """Inside, tensors are [time, feature, batch], so that each gate is one block of memory."""

    @staticmethod
    @torch.amp.custom_fwd(device_type="cpu", cast_inputs=torch.float32)
    def forward(
        context: Any,
        inputs: Tensor,
        first: Tensor,
        on_input: Tensor,
        on_state: Tensor,
        input_bias: Tensor,
        state_bias: Tensor,
        activation: Activation,
    ) -> Tensor:
        rows, hidden = inputs.shape[1], first.shape[1]
        # Reset gate, update gate, and the state's part of the candidate; then the input's part.
        gates = nn.functional.linear(inputs, on_input, input_bias).permute(1, 2, 0).contiguous()
        candidates = gates[:, 2 * hidden :].clone()
        gates[:, 2 * hidden :] = 0
        gates += state_bias[:, None]
        states = first.new_empty(rows + 1, hidden, len(first))
        states[0] = first.T
        activate = torch.relu_ if activation == "relu" else torch.tanh_
        tables = gates, gates[:, : 2 * hidden], *gates.split(hidden, 1), candidates, states[1:]
        before = states[0]
        for three, two, reset, keep, recalled, new, after in zip(*tables, strict=True):
            three.addmm_(on_state, before)
            two.sigmoid_()
            before = torch.lerp(activate(new.addcmul_(reset, recalled)), before, keep, out=after)
        context.activation = activation
        context.save_for_backward(inputs, on_input, on_state, gates, candidates, states)
        return states[1:].permute(2, 0, 1).contiguous()

    @staticmethod
    @once_differentiable
    @torch.amp.custom_bwd(device_type="cpu")
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        inputs, on_input, on_state, gates, candidates, states = context.saved_tensors
        rows, hidden, _ = candidates.shape
        reset, keep, recalled = gates.split(hidden, 1)
        # How a state moves with the sums inside its candidate and its gates, for all rows at once.
        slope = candidates.sign() if context.activation == "relu" else 1 - candidates.square()
        to_candidate = slope.addcmul_(slope, keep, value=-1)
        to_recalled = to_candidate * reset
        to_reset = to_recalled * recalled.addcmul(recalled, reset, value=-1)
        to_keep = (states[:-1] - candidates).mul_(keep.addcmul(keep, keep, value=-1))
        to_gates = torch.stack([to_reset, to_keep, to_recalled], 1)

        of_states = torch.zeros_like(states).add_(_TRICKLE * gradient.abs().amax())
        of_states[1:] += gradient.permute(1, 2, 0)
        tables = to_gates, to_gates.flatten(1, 2), keep, of_states[:-1]
        after, backwards = of_states[rows], on_state.T.contiguous()
        for blocks, flat, kept, before in reversed(list(zip(*tables, strict=True))):
            blocks.mul_(after)
            after = before.addcmul_(after, kept).addmm_(backwards, flat)

        of_sums = to_gates.flatten(1, 2).transpose(0, 1).flatten(1)  # [gate, time × batch]
        of_on_state = of_sums @ states[:-1].transpose(0, 1).flatten(1).T
        of_state_bias = of_sums.sum(1)
        of_sums[2 * hidden :] = (to_candidate * of_states[1:]).transpose(0, 1).flatten(1)
        of_on_input = of_sums @ inputs.transpose(0, 1).flatten(0, 1)
        of_inputs = None
        if context.needs_input_grad[0]:
            of_inputs = (of_sums.T @ on_input).unflatten(0, (rows, -1)).transpose(0, 1)
        of_weights = of_on_input, of_on_state, of_sums.sum(1), of_state_bias
        return of_inputs, of_states[0].T, *of_weights, None
