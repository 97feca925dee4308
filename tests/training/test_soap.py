import copy

import pytest
import torch
from torch import nn

from tsgan_lab.randomness import stream
from tsgan_lab.training.soap import Soap


def descend(optimiser, loss, steps, rate=None):
    for step in range(steps):
        if rate is not None:
            optimiser.param_groups[0]["lr"] = rate * (1 - step / steps)
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()


def test_with_no_axes_to_turn_it_is_adamw():
    ours, theirs = (nn.Parameter(torch.tensor([2.0])) for _ in range(2))
    descend(Soap([ours], 0.05, (0.9, 0.99), 0.1), lambda: ours.cos().sum(), 25)
    adam = torch.optim.AdamW([theirs], 0.05, (0.9, 0.99), weight_decay=0.1)
    descend(adam, lambda: theirs.cos().sum(), 25)
    assert ours.item() == pytest.approx(theirs.item(), abs=1e-5)


def test_it_finds_a_difference_of_nearly_equal_inputs_that_adam_misses():
    rng, truth = stream(0), torch.tensor([[0.0, 0.0, -1.0, 2.0]])

    def error(kind):
        weights = nn.Parameter(torch.zeros(1, 4))

        def loss():
            rows = torch.randn(16, 1, generator=rng) + 0.02 * torch.randn(16, 4, generator=rng)
            return (rows @ (weights - truth).T).square().mean()

        descend(kind([weights], 0.1, (0.0, 0.95)), loss, 300, rate=0.1)
        return (weights - truth).norm()

    assert error(Soap) < 0.1 and error(torch.optim.Adam) > 1


def test_a_restored_state_goes_on_exactly():
    target = torch.randn(3, 2, 4, generator=stream(0))
    first = nn.Parameter(torch.zeros_like(target))
    optimiser = Soap([first], 0.01, (0.5, 0.99))
    descend(optimiser, lambda: (first - target).pow(4).sum(), 15)
    second = nn.Parameter(first.detach().clone())
    restored = Soap([second], 0.01, (0.5, 0.99))
    restored.load_state_dict(copy.deepcopy(optimiser.state_dict()))
    descend(optimiser, lambda: (first - target).pow(4).sum(), 15)
    descend(restored, lambda: (second - target).pow(4).sum(), 15)
    assert torch.equal(first, second)
