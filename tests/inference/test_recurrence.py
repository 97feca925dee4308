import pytest
import torch
from torch import nn

from tsgan_lab.inference.recurrence import gru_states, read
from tsgan_lab.randomness import seeded


def test_states_and_gradients_are_those_of_torchs_gru():
    with seeded(0):
        rnn = nn.GRU(2, 5, num_layers=2, batch_first=True).double()
        inputs = torch.randn(3, 7, 2, dtype=torch.float64, requires_grad=True)

    def results(states, last):
        loss = states.sin().sum() + last.cos().sum()
        return states, last, *torch.autograd.grad(loss, [inputs, *rnn.parameters()])

    torch.testing.assert_close(results(*read(rnn, inputs)), results(*rnn(inputs)))


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_the_gradient_matches_finite_differences(activation):
    sizes = (2, 3, 1), (2, 2), (6, 1), (6, 2), (6,), (6,)
    with seeded(0):
        tensors = [torch.randn(size, dtype=torch.float64, requires_grad=True) for size in sizes]
    assert torch.autograd.gradcheck(lambda x, h, *w: gru_states(x, h, w, activation), tensors)


def test_it_stays_in_float32_under_autocast():
    with seeded(0):
        rnn, inputs = nn.GRU(2, 5, batch_first=True), torch.randn(3, 7, 2)
    with torch.autocast("cpu", torch.bfloat16):
        states = read(rnn, inputs)[0]
        states.sum().backward()
    torch.testing.assert_close(states, rnn(inputs)[0])
