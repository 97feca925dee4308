"""The maximum mean discrepancy of Gretton et al. 2012, with a Gaussian kernel."""

import torch
from torch import Tensor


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


def _mean_kernel(first: Tensor, second: Tensor) -> Tensor:
    lengths = first.square().sum(1)[:, None] + second.square().sum(1)
    exponent = torch.addmm(lengths, first, second.T, beta=-0.5)
    # The lower limit avoids subnormal numbers, which are many times slower on a CPU.
    return exponent.clamp(-30, 0).exp().mean()
