"""The adversarial losses, per score. Critics return logits; the caller takes the mean."""

from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import softplus

from tsgan_lab.errors import TsganError

Adversarial = Literal["non_saturating", "minimax", "least_squares", "wasserstein", "relativistic"]


def critic_loss(kind: Adversarial, real: Tensor, fake: Tensor) -> Tensor:
    if kind == "wasserstein":
        return fake - real
    if kind == "relativistic":  # Jolicoeur-Martineau 2019: each fake is set against one real
        return softplus(fake - real)
    if kind == "least_squares":  # Mao et al. 2017, with labels 1 for real and -1 for fake
        return ((real - 1) ** 2 + (fake + 1) ** 2) / 2
    return softplus(-real) + softplus(fake)  # -log D(real) - log(1 - D(fake))


def generator_loss(kind: Adversarial, fake: Tensor, real: Tensor | None = None) -> Tensor:
    """Only the relativistic loss reads `real`, the scores of the fakes' real partners."""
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
        return -softplus(fake)  # log(1 - D(fake))
    return softplus(-fake)  # -log D(fake)


def masked_mean(values: Tensor, mask: Tensor | None) -> Tensor:
    """The mean where `mask`, which broadcasts against `values`, is True; 0 if it never is."""
    if mask is None:
        return values.mean()
    mask = mask.expand_as(values)
    return torch.where(mask, values, 0.0).sum() / mask.sum().clamp(min=1)
