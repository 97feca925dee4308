"""The adversarial losses. A critic returns logits, and the caller takes the mean over examples.

With r and f the logits of a real and a fake example, and σ the sigmoid, the losses to minimise are:

    kind            critic                        generator
    non_saturating  -log σ(r) - log(1 - σ(f))     -log σ(f)        Goodfellow et al. 2014
    minimax         -log σ(r) - log(1 - σ(f))     log(1 - σ(f))    Goodfellow et al. 2014
    least_squares   ((r - 1)² + (f + 1)²) / 2     f² / 2           Mao et al. 2017
    wasserstein     f - r                         -f               Arjovsky et al. 2017
    relativistic    -log σ(r - f)                 -log σ(f - r)    Jolicoeur-Martineau 2019

The code uses -log σ(x) = softplus(-x) and -log(1 - σ(x)) = softplus(x), which cannot overflow.
"""

from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import softplus

from tsgan_lab.errors import TsganError

Adversarial = Literal["non_saturating", "minimax", "least_squares", "wasserstein", "relativistic"]


def critic_loss(kind: Adversarial, real: Tensor, fake: Tensor) -> Tensor:
    """The critic's loss for each pair of a real and a fake logit."""
    if kind == "wasserstein":
        return fake - real
    if kind == "relativistic":
        return softplus(fake - real)
    if kind == "least_squares":  # the labels are 1 for real and -1 for fake
        return ((real - 1) ** 2 + (fake + 1) ** 2) / 2
    return softplus(-real) + softplus(fake)


def generator_loss(kind: Adversarial, fake: Tensor, real: Tensor | None = None) -> Tensor:
    """The generator's loss for each fake logit. Only the relativistic loss needs `real`."""
    if kind == "relativistic":
        if real is None:
            raise TsganError(
                "loss=relativistic needs the critic's scores of the real examples, and this "
                "method does not pass them as real_scores. Pick another loss=."
            )
        return softplus(real.detach() - fake)
    if kind == "wasserstein":
        return -fake
    if kind == "least_squares":  # the generator aims at 0, between the labels
        return fake**2 / 2
    if kind == "minimax":
        return -softplus(fake)
    return softplus(-fake)


def masked_mean(values: Tensor, mask: Tensor | None) -> Tensor:
    """Average the observed cells, so that gaps add nothing to a loss.

    Args:
        values: Any shape.
        mask: True where a cell counts; it must expand to the shape of `values`. None counts all.

    Returns:
        A scalar, which is 0 if no cell counts.

    Examples:
        >>> masked_mean(torch.tensor([1.0, 9.0, 3.0]), torch.tensor([True, False, True]))
        tensor(2.)
    """
    if mask is None:
        return values.mean()
    mask = mask.expand_as(values)
    return torch.where(mask, values, 0.0).sum() / mask.sum().clamp(min=1)
