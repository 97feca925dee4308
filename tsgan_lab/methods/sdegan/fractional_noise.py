"""Exact increments of fractional Brownian motion on a grid of unit steps."""

import torch
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.randomness import normal

BROWNIAN = 0.5  # the Hurst exponent at which increments are independent


def check_hurst(hurst: float) -> float:
    if not 0 < hurst < 1:
        raise TsganError(
            f"The Hurst exponent must lie strictly between 0 and 1, not {hurst!r}. "
            "Use 0.5 for Brownian noise."
        )
    return hurst


def autocovariance(hurst: float, lags: int) -> Tensor:
    """Cov(dW(0), dW(k)) = (|k + 1|^2H - 2 |k|^2H + |k - 1|^2H) / 2 for k = 0 ... lags - 1."""
    power = torch.arange(-1, lags + 1, dtype=torch.float64).abs() ** (2 * check_hurst(hurst))
    return power.diff(n=2) / 2


def fractional_increments(
    batch: int, steps: int, channels: int, hurst: float, like: Tensor, rng: torch.Generator
) -> Tensor:
    """Draw [batch, steps, channels] of unit-variance noise, independent between channels.

    Davies and Harte (1987): the covariance is a corner of a circulant matrix, whose square root
    is a filter that the FFT applies. Its eigenvalues are non-negative for every H in (0, 1).
    """
    if hurst == BROWNIAN or steps == 0:
        return normal((batch, steps, channels), like, rng)
    covariance = autocovariance(hurst, steps + 1)
    eigenvalues = torch.fft.rfft(torch.cat([covariance, covariance[1:-1].flip(0)])).real
    white = normal((batch, channels, 2 * steps), like, rng)
    gain = eigenvalues.clamp(min=0).sqrt().to(white)  # the clamp only removes rounding error
    return torch.fft.irfft(torch.fft.rfft(white) * gain)[..., :steps].transpose(1, 2)
