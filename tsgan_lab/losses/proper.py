"""Proper scores to train on."""

from torch import Tensor
from torch.linalg import vector_norm


def fair_crps(draws: Tensor, target: Tensor) -> Tensor:
    """Unbiased CRPS per cell of draws [draw, …]: E|X - y| - E|X - X'| / 2 over distinct draws."""
    count = len(draws)
    # Summed lag by lag, so that no draw × draw tensor is built.
    apart = sum((draws[lag:] - draws[:-lag]).abs().sum(0) for lag in range(1, count))
    return (draws - target).abs().mean(0) - apart / (count * (count - 1))


def energy_score(errors: Tensor) -> Tensor:
    """The CRPS of whole vectors, unbiased, from draws less their target: [draw, …, cell] → […]."""
    count = len(errors)
    apart = sum(vector_norm(errors[lag:] - errors[:-lag], dim=-1).sum(0) for lag in range(1, count))
    return vector_norm(errors, dim=-1).mean(0) - apart / (count * (count - 1))
