"""The Gaussian that best fits windows with gaps, and its conditionals.

MaWGAN's networks start from it. Tensors are [fit, window, cell], and `observed` is boolean.
"""

import torch
from torch import Tensor

from tsgan_lab.randomness import integers, stream

_ITERATIONS = 40
_MAX_OPERATIONS = 2.5e9  # per iteration: a fraction of a second on one core
_MAX_WINDOWS = 8192  # per iteration
_MAX_CELLS = 2**24  # of all windows together
_POOLING_LENGTH = 50  # in windows laid end to end; a shorter series' two ends distort pooling
_CHUNK_CELLS = 2**21
_MIN_VARIANCE = 1e-8  # lets constant and duplicated columns through a Cholesky factorisation


def fit_gaussian(windows: Tensor, observed: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Mean [fit, 1, cell] and covariance [fit, cell, cell] from the observed cells alone.

    Starts from pairwise moments and climbs the likelihood of the observed cells by EM (Dempster,
    Laird and Rubin 1977). Windows too wide to afford that keep the pairwise moments. A window is
    rows of `width` cells, one after another.
    """
    fits, count, cells = windows.shape
    rng = stream(0)
    kept = _some(count, _MAX_CELLS // (fits * cells), rng)
    observed = observed[:, kept]
    windows, seen = torch.where(observed, windows[:, kept], 0).double(), observed.double()
    mean = windows.sum(1, keepdim=True) / seen.sum(1, keepdim=True).clamp(min=1)
    centred = (windows - mean) * seen
    covariance = _pairwise_covariance(centred, seen)

    affordable = min(_MAX_WINDOWS, int(_MAX_OPERATIONS / (fits * cells**3)))
    gappy = ~observed.flatten(1).all(1)[:, None, None]
    if affordable >= cells and gappy.any():
        for iteration in range(_ITERATIONS):
            some = _some(len(kept), affordable, rng)
            new_mean, new_covariance = _em_step(
                windows[:, some], observed[:, some], mean, covariance
            )
            # Steps on subsets are noisy, so they are damped and the later ones averaged.
            damping = max(1, 4 * cells / len(some), (iteration - _ITERATIONS / 2) / 2)
            share = gappy.double() / (1.0 if len(some) == len(kept) else damping)
            mean, covariance = mean.lerp(new_mean, share), covariance.lerp(new_covariance, share)
        if count >= _POOLING_LENGTH * cells // width:
            pooled_mean, pooled = _stationary(mean, covariance, width)
            mean, covariance = pooled_mean.where(gappy, mean), pooled.where(gappy, covariance)

    # Correlations from few windows per cell are mostly noise.
    shrinkage = min(0.5, (cells / count) ** 2)
    variances = torch.diag_embed(covariance.diagonal(dim1=1, dim2=2))
    return mean, _floored(covariance.lerp(variances, shrinkage))


def stable_regression(covariance: Tensor, width: int, radius: float) -> Tensor:
    """Coefficients [fit, earlier cell, width] of a window's last row on the rows before it.

    Where they would make a free run grow, every root is pulled in until the largest is `radius`.
    """
    past = covariance.shape[-1] - width
    weights = torch.linalg.solve(covariance[:, :past, :past], covariance[:, :past, past:])
    shift = torch.eye(past).to(weights)[:, width:].expand(len(weights), -1, -1)
    largest = torch.linalg.eigvals(torch.cat([shift, weights], -1)).abs().amax(1)
    lags = torch.arange(past // width, 0, -1).repeat_interleave(width)
    return weights * (radius / largest).clamp(max=1)[:, None, None] ** lags[:, None]


def condition(draws: Tensor, values: Tensor, observed: Tensor, covariance: Tensor) -> Tensor:
    """Move free draws [fit, path, window, cell] to agree with the observed `values` of each window.

    Matheron's rule: for Gaussian draws, the result is an exact draw of the gaps given the rest.
    """
    misses = torch.where(observed[:, None], values[:, None] - draws, 0).permute(0, 2, 3, 1)
    chunk = _chunk(covariance)
    pulls = [
        torch.linalg.solve(_observed_covariance(_floored(covariance), seen), miss.to(covariance))
        for miss, seen in zip(misses.split(chunk, 1), observed.split(chunk, 1), strict=True)
    ]
    moves = torch.einsum("fwcp,fcd->fpwd", torch.cat(pulls, 1), covariance)
    return torch.where(observed[:, None], values[:, None], draws + moves.to(draws))


def _some(count: int, most: int, rng: torch.Generator) -> Tensor:
    everything = torch.arange(count)
    return everything if count <= most else integers(count, (most,), everything, rng)


def _chunk(covariance: Tensor) -> int:
    return max(1, _CHUNK_CELLS // covariance.numel())


def _observed_covariance(covariance: Tensor, observed: Tensor) -> Tensor:
    """Each window's covariance [fit, window, cell, cell], with the identity at its gaps."""
    both = observed[..., :, None] & observed[..., None, :]
    return torch.where(both, covariance[:, None], torch.eye(observed.shape[-1]).to(covariance))


def _em_step(
    windows: Tensor, observed: Tensor, mean: Tensor, covariance: Tensor
) -> tuple[Tensor, Tensor]:
    count, chunk = windows.shape[1], _chunk(covariance)
    pull, curvature = torch.zeros_like(mean), torch.zeros_like(covariance)
    for values, seen in zip(windows.split(chunk, 1), observed.split(chunk, 1), strict=True):
        precision = torch.linalg.inv(_observed_covariance(covariance, seen))
        scores = (precision @ ((values - mean) * seen)[..., None])[..., 0]
        pull += scores.sum(1, keepdim=True)
        # Take out the ones that stood in for the gaps.
        curvature += scores.mT @ scores - precision.sum(1) + torch.diag_embed((~seen).sum(1))
    shift = pull / count @ covariance
    covariance = covariance + covariance @ (curvature / count) @ covariance - shift.mT @ shift
    return mean + shift, _floored((covariance + covariance.mT) / 2)


def _stationary(mean: Tensor, covariance: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Pool the moments over a window's rows, so that a free run has just this sd and ACF."""
    fits, rows = len(mean), mean.shape[-1] // width
    blocks = covariance.view(fits, rows, width, rows, width).transpose(2, 3)
    by_lag = torch.stack([blocks.diagonal(lag, 1, 2).mean(-1) for lag in range(1 - rows, rows)], 1)
    lags = torch.arange(rows) - torch.arange(rows)[:, None]
    pooled = by_lag[:, lags + rows - 1].transpose(2, 3).reshape_as(covariance)
    # On a trend or a very smooth series, pooling can leave a matrix that is hardly a covariance.
    sound = torch.linalg.cholesky_ex(pooled - covariance / 4).info[:, None, None] == 0
    pooled_mean = mean.view(fits, rows, width).mean(1, keepdim=True).repeat(1, 1, rows)
    return pooled_mean, torch.where(sound, pooled, covariance)


def _pairwise_covariance(centred: Tensor, seen: Tensor) -> Tensor:
    """Gaps add noise to the eigenvalues. One near zero would be taken for an exact law, and EM
    leaves it only slowly, so none may be smaller than that noise.
    """
    _, count, cells = centred.shape
    pairs = (seen.mT @ seen).clamp(min=1)
    values, vectors = torch.linalg.eigh(centred.mT @ centred / pairs)
    noise = 2 * (cells * (1 / pairs - 1 / count).mean((1, 2))).sqrt()
    floor = noise.clamp(max=0.5)[:, None] * values.mean(1, keepdim=True)
    return _floored((vectors * torch.maximum(values, floor)[:, None]) @ vectors.mT)


def _floored(covariance: Tensor) -> Tensor:
    return covariance + _MIN_VARIANCE * torch.eye(covariance.shape[-1]).to(covariance)
