"""The maximum mean discrepancy of Gretton et al. 2012, with a Gaussian kernel."""

import torch
from torch import Tensor

from tsgan_lab.randomness import normal

# A floor on the kernel's exponent avoids subnormal numbers, which are many times slower on a CPU.
_MIN_EXPONENT = -30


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
    """`squared_mmd` for samples [point, dimension] in which fake i and real i share a history.

    The plain estimate has the term -2 Σ_i k(fake_i, real_i) / n², which would pull each draw to its
    own target and shrink the generator's spread. This returns the plain estimate's value, but
    removes that term from its gradient.
    """
    exponent = -(fake - real).square().sum(1) / (2 * scale**2)
    pair_kernel = exponent.clamp(min=_MIN_EXPONENT).exp().mean()
    return squared_mmd(fake, real, scale) + 2 * (pair_kernel - pair_kernel.detach()) / len(fake)


def sequence_mmd(
    fake: Tensor, real: Tensor, scale: float, frequencies: int, rng: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The squared MMD between all points of two batches [sequence, point, dimension].

    Random Fourier features (Rahimi and Recht 2007) make the cost linear in the points:

        φ(x) = [cos(x W), sin(x W)] / √frequencies,  W ~ N(0, 1 / scale²)
        d_i  = mean φ(fake points of sequence i) - mean φ(real points of sequence i)

    Returns:
        The unbiased estimate Σ_{i≠j} d_i · d_j / (n (n - 1)), and the plain one ‖Σ_i d_i‖² / n².
        The first leaves out pairs within a sequence. Those points depend on each other, so pairing
        them would reward a generator for too little spread.
    """
    projection = normal((fake.shape[-1], frequencies), real, rng) / scale

    def embedding(points: Tensor) -> Tensor:  # [sequence, feature]
        angles = (points @ projection).float()
        return torch.cat([angles.cos().mean(1), angles.sin().mean(1)], 1)

    differences, count = embedding(fake) - embedding(real), len(fake)
    all_pairs = differences.sum(0).square().sum() / frequencies
    same_sequence = differences.square().sum() / frequencies
    return (all_pairs - same_sequence) / max(1, count * (count - 1)), all_pairs / count**2


def _mean_kernel(first: Tensor, second: Tensor) -> Tensor:
    squared_norms = first.square().sum(1)[:, None] + second.square().sum(1)
    exponent = torch.addmm(squared_norms, first, second.T, beta=-0.5)
    return exponent.clamp(_MIN_EXPONENT, 0).exp().mean()
