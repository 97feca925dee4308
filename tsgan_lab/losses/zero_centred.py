"""The R1 and R2 penalties of Mescheder et al. 2018: ‖∇ score‖² at real and at fake examples."""

from collections.abc import Callable

import torch
from torch import Tensor

from tsgan_lab.losses.penalty import for_penalty


def scores_and_slopes(
    score: Callable[[Tensor], Tensor], examples: Tensor, axes: int
) -> tuple[Tensor, Tensor]:
    """Return score(x) and ‖∇ score(x)‖² for each example x, from one forward pass.

    The last `axes` axes of `examples` make one example; both results keep only the others.
    """
    examples = examples.detach().float().requires_grad_()
    with for_penalty(examples.device):
        scores = score(examples)
        (gradient,) = torch.autograd.grad(scores.sum(), examples, create_graph=True)
        return scores, gradient.flatten(-axes).square().sum(-1)
