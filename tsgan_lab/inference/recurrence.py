"""A GRU over a whole sequence, with an explicit backward pass.

The equations are those of `nn.GRU`, where the activation f may also be ReLU:

    r = σ(W_ir x + b_ir + W_hr h + b_hr)        reset
    z = σ(W_iz x + b_iz + W_hz h + b_hz)        update
    m = W_hn h + b_hn                           from_state
    n = f(W_in x + b_in + r ⊙ m)                candidate
    h' = (1 − z) ⊙ n + z ⊙ h

On a CPU torch has no fused GRU, and a small layer spends its time on autograd's bookkeeping: some
forty operations a row. Here a row costs five operations forwards and three backwards.
"""

from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

Activation = Literal["relu", "tanh"]

# This share of the largest incoming gradient is added to every state's gradient. Otherwise one that
# vanishes over many rows becomes subnormal, and such numbers are many times slower on a CPU.
_GRADIENT_FLOOR = 1e-15


def gru_states(
    inputs: Tensor,
    initial: Tensor,
    weights: tuple[Tensor, Tensor, Tensor, Tensor],
    activation: Activation = "tanh",
) -> Tensor:
    """Run one GRU layer over a batch of sequences. It can be differentiated only once.

    Args:
        inputs: [batch, time, input].
        initial: [batch, hidden], the state before the first row.
        weights: As in `nn.GRU`: `weight_ih`, `weight_hh`, `bias_ih` and `bias_hh`.
        activation: The candidate's activation.

    Returns:
        [batch, time, hidden]: the state after each row.
    """
    return _Gru.apply(inputs, initial, *weights, activation)


def is_faster(inputs: Tensor) -> bool:
    """True if `gru_states` beats torch's own layer: on a CPU, when gradients are recorded."""
    return inputs.device.type == "cpu" and torch.is_grad_enabled()


def read(rnn: nn.GRU | nn.LSTM, inputs: Tensor) -> tuple[Tensor, Any]:
    """`rnn(inputs)` for a one-way, batch-first RNN, by `gru_states` where that is faster."""
    if isinstance(rnn, nn.LSTM) or not is_faster(inputs):
        return rnn(inputs)
    initial, last = inputs.new_zeros(len(inputs), rnn.hidden_size), []
    for w_input, w_state, input_bias, state_bias in rnn.all_weights:
        inputs = gru_states(inputs, initial, (w_input, w_state, input_bias, state_bias))
        last.append(inputs[:, -1])
    return inputs, torch.stack(last)


class _Gru(torch.autograd.Function):
    """Inside, tensors are [time, feature, batch], so that each gate is one block of memory."""

    @staticmethod
    @torch.amp.custom_fwd(device_type="cpu", cast_inputs=torch.float32)
    def forward(
        ctx: Any,
        inputs: Tensor,
        initial: Tensor,
        w_input: Tensor,
        w_state: Tensor,
        input_bias: Tensor,
        state_bias: Tensor,
        activation: Activation,
    ) -> Tensor:
        rows, hidden = inputs.shape[1], initial.shape[1]
        # The inputs' terms, for all rows at once. The loop turns `gates` into (r, z, m), and
        # `candidates` into n, in place.
        gates = nn.functional.linear(inputs, w_input, input_bias).permute(1, 2, 0).contiguous()
        candidates = gates[:, 2 * hidden :].clone()
        gates[:, 2 * hidden :] = 0
        gates += state_bias[:, None]
        states = initial.new_empty(rows + 1, hidden, len(initial))
        states[0] = initial.T
        activate = torch.relu_ if activation == "relu" else torch.tanh_
        tables = gates, gates[:, : 2 * hidden], *gates.split(hidden, 1), candidates, states[1:]
        state = states[0]
        for rzm, rz, reset, update, from_state, candidate, next_state in zip(*tables, strict=True):
            rzm.addmm_(w_state, state)
            rz.sigmoid_()
            activate(candidate.addcmul_(reset, from_state))
            state = torch.lerp(candidate, state, update, out=next_state)
        ctx.activation = activation
        ctx.save_for_backward(inputs, w_input, w_state, gates, candidates, states)
        return states[1:].permute(2, 0, 1).contiguous()

    @staticmethod
    @once_differentiable
    @torch.amp.custom_bwd(device_type="cpu")
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        inputs, w_input, w_state, gates, candidates, states = ctx.saved_tensors
        rows, hidden, _ = candidates.shape
        reset, update, from_state = gates.split(hidden, 1)
        # The derivatives of h' by the pre-activations of n, r and z, and by m, for all rows:
        #   to_candidate = (1 − z) f'              to_from_state = to_candidate · r
        #   to_reset = to_from_state · m (1 − r)   to_update = (h − n) z (1 − z)
        slope = candidates.sign() if ctx.activation == "relu" else 1 - candidates.square()
        to_candidate = slope.addcmul_(slope, update, value=-1)
        to_from_state = to_candidate * reset
        to_reset = to_from_state * from_state.addcmul(from_state, reset, value=-1)
        to_update = (states[:-1] - candidates).mul_(update.addcmul(update, update, value=-1))
        to_gates = torch.stack([to_reset, to_update, to_from_state], 1)

        # Backwards in time: dL/dh += z ⊙ dL/dh' + W_hᵀ (to_gates ⊙ dL/dh'). The loop leaves the
        # product in brackets in `to_gates`.
        d_states = torch.zeros_like(states).add_(_GRADIENT_FLOOR * gradient.abs().amax())
        d_states[1:] += gradient.permute(1, 2, 0)
        tables = to_gates, to_gates.flatten(1, 2), update, d_states[:-1]
        d_next, w_transposed = d_states[rows], w_state.T.contiguous()
        for by_gate, flat, z, d_state in reversed(list(zip(*tables, strict=True))):
            by_gate.mul_(d_next)
            d_next = d_state.addcmul_(d_next, z).addmm_(w_transposed, flat)

        d_logits = to_gates.flatten(1, 2).transpose(0, 1).flatten(1)  # [gate, time × batch]
        d_w_state = d_logits @ states[:-1].transpose(0, 1).flatten(1).T
        d_state_bias = d_logits.sum(1)
        # The input's weights share the blocks of r and z. Their third block is that of n, not m.
        d_logits[2 * hidden :] = (to_candidate * d_states[1:]).transpose(0, 1).flatten(1)
        d_w_input = d_logits @ inputs.transpose(0, 1).flatten(0, 1)
        d_inputs = None
        if ctx.needs_input_grad[0]:
            d_inputs = (d_logits.T @ w_input).unflatten(0, (rows, -1)).transpose(0, 1)
        d_weights = d_w_input, d_w_state, d_logits.sum(1), d_state_bias
        return d_inputs, d_states[0].T, *d_weights, None
