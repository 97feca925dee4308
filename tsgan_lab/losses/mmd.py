"""The maximum mean discrepancy of Gretton et al. 2012, with a Gaussian kernel."""

import torch
from torch import Tensor

from tsgan_lab.randomness import normal


def squared_mmd(first: Tensor, second: Tensor, scale: float, unbiased: bool = False) -> Tensor:
    """E k(X, X') + E k(Y, Y') - 2 E k(X, Y), with k(x, y) = exp(-‖x - y‖² / (2 scale²)).

    Both samples are [point, dimension]. The plain estimate is never negative, which a loss ratio
    needs. The unbiased one leaves out each point's pairing with itself, so it is 0 on average for
    two independent samples of one distribution.
    """
    # The kernel ignores a common shift, and centred points lose fewer digits in `_mean_kernel`.
    centre = first.detach().mean(0)
    first, second = (first - centre) / scale, (second - centre) / scale
    within = [_mean_kernel(points, points) for points in (first, second)]
    if unbiased:
        sizes = len(first), len(second)
        within = [(mean * n - 1) / (n - 1) for mean, n in zip(within, sizes, strict=True)]
    return within[0] + within[1] - 2 * _mean_kernel(first, second)


def paired_mmd(fake: Tensor, real: Tensor, scale: float) -> Tensor:
    """The plain estimate's value with the unbiased one's gradient, for samples that come in pairs.

    Fake i and real i follow the same history. The plain estimate rewards their closeness, which
    would shrink the generator's spread.
    """
    closeness = (-(fake - real).square().sum(1) / (2 * scale**2)).clamp(min=-30).exp().mean()
    return squared_mmd(fake, real, scale) + 2 * (closeness - closeness.detach()) / len(fake)


def sequence_mmd(
    fake: Tensor, real: Tensor, scale: float, frequencies: int, rng: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The unbiased and the plain squared MMD of all points of [sequence, point, dimension].

    The kernel is the mean of cos(w · (x - y)) over normal w (Rahimi and Recht 2007), so the cost is
    linear in the points. Points of one sequence, fake or real, depend on each other; the unbiased
    estimate pairs a sequence only with the others, or it would reward a fan for being narrow.
    """
    waves = normal((fake.shape[-1], frequencies), real, rng) / scale

    def embedding(points: Tensor) -> Tensor:  # [sequence, feature]
        angles = (points @ waves).float()
        return torch.cat([angles.cos().mean(1), angles.sin().mean(1)], 1)

    gaps, count = embedding(fake) - embedding(real), len(fake)
    pairs = gaps.sum(0).square().sum() / frequencies
    with_itself = gaps.square().sum() / frequencies
    return (pairs - with_itself) / max(1, count * (count - 1)), pairs / count**2


def _mean_kernel(first: Tensor, second: Tensor) -> Tensor:
    lengths = first.square().sum(1)[:, None] + second.square().sum(1)
    exponent = torch.addmm(lengths, first, second.T, beta=-0.5)
    # The lower limit avoids subnormal numbers, which are many times slower on a CPU.
    return exponent.clamp(-30, 0).exp().mean()
