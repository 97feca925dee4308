import numpy as np
import pytest
import torch
from scipy.special import expit

from tsgan_lab.methods.mtgan.skip_gru import SkipGru


def equations_11_to_14(gru, x, activation):
    w_xr, w_xu, w_xc = np.split(gru.from_input.weight.detach().numpy().T, 3, axis=1)
    w_hr, w_hu, w_hc = np.split(gru.from_state.weight.detach().numpy().T, 3, axis=1)
    b_r, b_u, b_c = np.split(gru.from_input.bias.detach().numpy(), 3)
    h = {}
    for t in range(len(x)):
        earlier = h.get(t - gru.skip, np.zeros(gru.hidden))
        r = expit(x[t] @ w_xr + earlier @ w_hr + b_r)
        u = expit(x[t] @ w_xu + earlier @ w_hu + b_u)
        c = activation(x[t] @ w_xc + r * (earlier @ w_hc) + b_c)
        h[t] = (1 - u) * earlier + u * c
    return np.stack(list(h.values()))


@pytest.mark.parametrize("skip", [1, 4, 5, 30])
@pytest.mark.parametrize(
    ("name", "activation"), [("relu", lambda x: np.maximum(x, 0)), ("tanh", np.tanh)]
)
def test_the_states_equal_a_plain_loop_over_the_papers_equations(skip, name, activation):
    torch.manual_seed(0)
    gru, inputs = SkipGru(3, 4, skip, name), torch.randn(2, 16, 3)
    states = gru(inputs)[:, skip:].detach().numpy()
    for sequence, got in zip(inputs.numpy(), states, strict=True):
        assert got == pytest.approx(equations_11_to_14(gru, sequence, activation), abs=1e-5)


def test_reading_on_from_a_memory_equals_reading_at_once():
    torch.manual_seed(0)
    gru, inputs = SkipGru(3, 4, 5, "relu"), torch.randn(2, 20, 3)
    later = gru(inputs[:, 7:], gru(inputs[:, :7])[:, -5:])
    torch.testing.assert_close(later, gru(inputs)[:, 7:])
