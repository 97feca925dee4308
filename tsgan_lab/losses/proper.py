"""Proper scoring rules, estimated without bias from a few draws, to train on."""

from torch import Tensor
from torch.linalg import vector_norm


def fair_crps(draws: Tensor, target: Tensor) -> Tensor:
    """The continuous ranked probability score of each cell, E|X - y| - E|X - X'| / 2.

    From m draws x_1 … x_m it is estimated as

        Σ_i |x_i - y| / m - Σ_{i<j} |x_i - x_j| / (m (m - 1)).

    This "fair" form never pairs a draw with itself. It is unbiased, so a generator trained on a few
    draws is not rewarded for too little spread.

    Args:
        draws: [draw, …], with at least two draws.
        target: […], the observed values y.

    Returns:
        […], in the units of the data. Lower is better.

    Examples:
        >>> fair_crps(torch.tensor([[1.0], [3.0]]), torch.tensor([0.0]))
        tensor([1.])
    """
    count = len(draws)
    # Pairs are summed by their offset j - i, so that no draw × draw tensor is built.
    spread = sum((draws[k:] - draws[:-k]).abs().sum(0) for k in range(1, count))
    return (draws - target).abs().mean(0) - spread / (count * (count - 1))


def energy_score(errors: Tensor) -> Tensor:
    """The CRPS for vectors, E‖X - y‖ - E‖X - X'‖ / 2, estimated as in `fair_crps`.

    `errors` holds X - y, as [draw, …, cell]. Returns […].
    """
    count = len(errors)
    spread = sum(vector_norm(errors[k:] - errors[:-k], dim=-1).sum(0) for k in range(1, count))
    return vector_norm(errors, dim=-1).mean(0) - spread / (count * (count - 1))
