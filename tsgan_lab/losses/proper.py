"""Proper scores to train on."""

from torch import Tensor


def fair_crps(draws: Tensor, target: Tensor) -> Tensor:
    """Unbiased CRPS per cell of draws [draw, …]: E|X - y| - E|X - X'| / 2 over distinct draws."""
    count = len(draws)
    # Summed lag by lag, so that no draw × draw tensor is built.
    apart = sum((draws[lag:] - draws[:-lag]).abs().sum(0) for lag in range(1, count))
    return (draws - target).abs().mean(0) - apart / (count * (count - 1))
