"""The stand-in refuses what a GPU would, or the tests that rest on it would prove nothing."""

import pytest
import torch
from torch import nn

from tests.devices.stand_in import Misplaced, stand_in_gpus
from tsgan_lab.randomness import stream


def recurrent_gradient(values, training, create_graph):
    values = values[None].requires_grad_()
    outputs, _ = nn.GRU(3, 3).to("cuda").train(training)(values)
    torch.autograd.grad(outputs.sum(), values, create_graph=create_graph)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda x: x + torch.ones(3), "mixes cpu and cuda:0"),
        (lambda x: x + x.to("cuda:1"), "mixes cuda:0 and cuda:1"),
        (lambda x: nn.Linear(3, 1)(x), "mixes"),
        (lambda x: torch.ones(3)[x.long()], "mixes"),
        (lambda x: torch.stack([x[0], torch.tensor(1.0)]), "mixes"),
        (lambda x: torch.tensor(1.0).add_(x[0]), "mixes"),
        (lambda x: torch.rand(3, device=x.device, generator=stream(0)), "generator on cpu"),
        (lambda x: torch.rand(3, generator=stream(0, device=x.device)), "generator on cuda"),
        (lambda x: x.double(), "float64"),
        (torch.special.ndtri, "no kernel for special_ndtri"),
        (lambda x: x.cummax(0), "no kernel for cummax"),
        (lambda x: torch.cummin(x, 0), "no kernel for cummin"),
        (lambda x: x.nanmedian(), "no kernel for nanmedian"),
        (lambda x: x.index_copy_(0, x.long(), x), "no kernel for index_copy_"),
        (lambda x: torch.linalg.svd(x[None]), "no kernel for linalg_svd"),
        (lambda x: torch.linalg.cholesky(x.diag()), "no kernel for linalg_cholesky"),
        (lambda x: x.numpy(), "NumPy"),
        (lambda x: recurrent_gradient(x, True, True), "second derivative"),
        (lambda x: recurrent_gradient(x, False, False), "eval mode"),
    ],
)
def test_it_refuses(fault, message):
    with stand_in_gpus(), pytest.raises(Misplaced, match=message):
        fault(torch.ones(3, device="cuda"))


def test_it_computes_real_values_and_allows_what_cuda_allows():
    with stand_in_gpus():
        values = torch.arange(4.0).to("cuda")[torch.tensor([1, 3])] * torch.tensor(2.0)
        values[:1] = torch.ones(1)
        assert values.device == torch.device("cuda:0")
        assert values.cpu().double().numpy().tolist() == [1, 6]
