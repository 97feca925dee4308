"""The gradient penalty of Gulrajani et al. 2017."""

from collections.abc import Callable

import torch
from torch import Tensor

from tsgan_lab.randomness import uniform


def gradient_penalty(
    score: Callable[[Tensor], Tensor], real: Tensor, fake: Tensor, axes: int, rng: torch.Generator
) -> Tensor:
    """(‖∇ score‖ - 1)² at a random point between each real and fake example.

    The last `axes` axes make one example; `score` and the result keep only the others.
    """
    share = uniform((*real.shape[:-axes], *[1] * axes), real, rng)
    between = torch.lerp(real, fake, share).detach().requires_grad_()
    # cuDNN's recurrent layers have no second derivative.
    with torch.backends.cudnn.flags(enabled=False):
        scores = score(between)
    (gradient,) = torch.autograd.grad(scores.sum(), between, create_graph=True)
    return (gradient.flatten(-axes).norm(dim=-1) - 1) ** 2
