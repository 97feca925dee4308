"""Small operations on tables [instance, lag] whose gaps are marked by weights of 0."""

from torch import Tensor


def weighted_mean(values: Tensor, weights: Tensor, otherwise: Tensor | float = 0.0) -> Tensor:
    """[instance, 1]; `otherwise` where all the weights are 0."""
    total = weights.sum(1, keepdim=True)
    return ((values * weights).sum(1, keepdim=True) / total).where(total > 0, otherwise)


def signed_log(values: Tensor) -> Tensor:
    """sign(x) · log(1 + |x|). It tames large inputs like asinh, which is several times slower."""
    return values.abs().add_(1).log_().copysign_(values)


def is_zero(values: Tensor) -> Tensor:
    """1.0 or 0.0."""
    return 1 - values.sign().abs_()


def nan_median(values: Tensor, dim: int) -> Tensor:
    """`nanmedian`, the lower of two middle values, which Apple's GPU lacks in torch 2.6."""
    middle = ((~values.isnan()).sum(dim, keepdim=True) - 1).clamp(min=0) // 2
    return values.sort(dim).values.gather(dim, middle).squeeze(dim)  # NaN is sorted last
