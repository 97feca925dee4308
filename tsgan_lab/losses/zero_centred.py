"""R1 and R2 (Mescheder et al. 2018): the critic's squared slope at real and at fake examples."""

from collections.abc import Callable

import torch
from torch import Tensor


def scores_and_slopes(
    score: Callable[[Tensor], Tensor], examples: Tensor, axes: int
) -> tuple[Tensor, Tensor]:
    """Scores and ‖∇ score‖², from one pass. The last `axes` axes make one example."""
    examples = examples.detach().float().requires_grad_()
    # cuDNN's recurrent layers have no second derivative, and half precision loses small slopes.
    with (
        torch.backends.cudnn.flags(enabled=False),
        torch.autocast(examples.device.type, enabled=False),
    ):
        scores = score(examples)
    (gradient,) = torch.autograd.grad(scores.sum(), examples, create_graph=True)
    return scores, gradient.flatten(-axes).square().sum(-1)
