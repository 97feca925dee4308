"""The Gaussian that best fits windows with gaps, and its conditionals.

MaWGAN's networks start from it. Tensors are [fit, window, cell], and `observed` is boolean.
"""

import torch
from torch import Tensor

from tsgan_lab.randomness import integers, stream

_ITERATIONS = 40  # of EM; chosen by trial, like its damping and the shrinkage below
_MAX_OPERATIONS = 2.5e9  # per iteration: a fraction of a second on one core
_MAX_WINDOWS = 8192  # per iteration
_MAX_CELLS = 2**24  # of all windows together
# Moments are pooled over a window's rows only if the series is this many windows long. In a shorter
# one, edge effects distort the result.
_POOLING_LENGTH = 50
_CHUNK_CELLS = 2**21  # of the per-window covariance matrices that are in memory at once
_MIN_VARIANCE = 1e-8  # lets constant and duplicated columns through a Cholesky factorisation


def fit_gaussian(windows: Tensor, observed: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Estimate a window's mean [fit, 1, cell] and covariance [fit, cell, cell] despite gaps.

    It starts from pairwise moments, and maximises the likelihood of the observed cells by EM
    (Dempster, Laird and Rubin 1977). Windows too wide to afford EM keep the pairwise moments. A
    window is rows of `width` cells, one after another.
    """
    fits, count, cells = windows.shape
    rng = stream(0)
    used = _subsample(count, _MAX_CELLS // (fits * cells), rng)
    observed = observed[:, used]
    windows, mask = torch.where(observed, windows[:, used], 0).double(), observed.double()
    mean = windows.sum(1, keepdim=True) / mask.sum(1, keepdim=True).clamp(min=1)
    centred = (windows - mean) * mask
    covariance = _pairwise_covariance(centred, mask)

    max_windows = min(_MAX_WINDOWS, int(_MAX_OPERATIONS / (fits * cells**3)))
    gappy = ~observed.flatten(1).all(1)[:, None, None]
    if max_windows >= cells and gappy.any():
        for iteration in range(_ITERATIONS):
            subset = _subsample(len(used), max_windows, rng)
            new_mean, new_covariance = _em_step(
                windows[:, subset], observed[:, subset], mean, covariance
            )
            # Steps on subsets are noisy, so they are damped and the later ones averaged.
            damping = max(1, 4 * cells / len(subset), (iteration - _ITERATIONS / 2) / 2)
            share = gappy.double() / (1.0 if len(subset) == len(used) else damping)
            mean, covariance = mean.lerp(new_mean, share), covariance.lerp(new_covariance, share)
        if count >= _POOLING_LENGTH * cells // width:
            pooled_mean, pooled = _stationary(mean, covariance, width)
            mean, covariance = pooled_mean.where(gappy, mean), pooled.where(gappy, covariance)

    # Correlations from few windows per cell are mostly noise, so they are shrunk towards 0.
    shrinkage = min(0.5, (cells / count) ** 2)
    variances = torch.diag_embed(covariance.diagonal(dim1=1, dim2=2))
    return mean, _with_jitter(covariance.lerp(variances, shrinkage))


def stable_regression(covariance: Tensor, width: int, radius: float) -> Tensor:
    """Coefficients [fit, earlier cell, width] of a window's last row on the rows before it.

    If the companion matrix has a spectral radius ρ above `radius`, a free run could explode. The
    coefficients of lag k are then multiplied by (radius / ρ)^k, which scales every root alike.
    """
    past = covariance.shape[-1] - width
    weights = torch.linalg.solve(covariance[:, :past, :past], covariance[:, :past, past:])
    shift = torch.eye(past).to(weights)[:, width:].expand(len(weights), -1, -1)
    largest = torch.linalg.eigvals(torch.cat([shift, weights], -1)).abs().amax(1)
    lags = torch.arange(past // width, 0, -1).repeat_interleave(width)
    return weights * (radius / largest).clamp(max=1)[:, None, None] ** lags[:, None]


def condition(draws: Tensor, values: Tensor, observed: Tensor, covariance: Tensor) -> Tensor:
    """Condition draws [fit, path, window, cell] on the observed `values` of each window.

    Matheron's rule: x + Σ[:, o] Σ[o, o]⁻¹ (values[o] - x[o]), where o are the observed cells. For
    a Gaussian draw x, this is an exact draw of the gaps given the rest.
    """
    errors = torch.where(observed[:, None], values[:, None] - draws, 0).permute(0, 2, 3, 1)
    chunk = _windows_per_chunk(covariance)
    weights = [
        torch.linalg.solve(
            _observed_covariance(_with_jitter(covariance), mask), error.to(covariance)
        )
        for error, mask in zip(errors.split(chunk, 1), observed.split(chunk, 1), strict=True)
    ]
    updates = torch.einsum("fwcp,fcd->fpwd", torch.cat(weights, 1), covariance)
    return torch.where(observed[:, None], values[:, None], draws + updates.to(draws))


def _subsample(count: int, limit: int, rng: torch.Generator) -> Tensor:
    """All indices below `count`, or `limit` random ones, with replacement, if those are fewer."""
    everything = torch.arange(count)
    return everything if count <= limit else integers(count, (limit,), everything, rng)


def _windows_per_chunk(covariance: Tensor) -> int:
    return max(1, _CHUNK_CELLS // covariance.numel())


def _observed_covariance(covariance: Tensor, observed: Tensor) -> Tensor:
    """Each window's covariance [fit, window, cell, cell], with the identity at its gaps."""
    both = observed[..., :, None] & observed[..., None, :]
    return torch.where(both, covariance[:, None], torch.eye(observed.shape[-1]).to(covariance))


def _em_step(
    windows: Tensor, observed: Tensor, mean: Tensor, covariance: Tensor
) -> tuple[Tensor, Tensor]:
    """One EM update of the mean μ and the covariance Σ.

    For each window x, P is the inverse of Σ on its observed cells, and 0 elsewhere. With the score
    s = P (x - μ), and E the mean over windows:

        μ' = μ + Σ E[s]
        Σ' = Σ + Σ E[s sᵀ - P] Σ - (μ' - μ)(μ' - μ)ᵀ
    """
    count, chunk = windows.shape[1], _windows_per_chunk(covariance)
    score_sum, curvature = torch.zeros_like(mean), torch.zeros_like(covariance)
    for values, mask in zip(windows.split(chunk, 1), observed.split(chunk, 1), strict=True):
        precision = torch.linalg.inv(_observed_covariance(covariance, mask))
        scores = (precision @ ((values - mean) * mask)[..., None])[..., 0]
        score_sum += scores.sum(1, keepdim=True)
        # The last term cancels the identity that `_observed_covariance` put at the gaps.
        curvature += scores.mT @ scores - precision.sum(1) + torch.diag_embed((~mask).sum(1))
    shift = score_sum / count @ covariance
    covariance = covariance + covariance @ (curvature / count) @ covariance - shift.mT @ shift
    return mean + shift, _with_jitter((covariance + covariance.mT) / 2)


def _stationary(mean: Tensor, covariance: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Make the moments stationary: one mean for all rows, and one covariance block for each lag.

    A free run of the fitted autoregression then has exactly this sd and ACF.
    """
    fits, rows = len(mean), mean.shape[-1] // width
    blocks = covariance.view(fits, rows, width, rows, width).transpose(2, 3)
    by_lag = torch.stack([blocks.diagonal(lag, 1, 2).mean(-1) for lag in range(1 - rows, rows)], 1)
    lags = torch.arange(rows) - torch.arange(rows)[:, None]
    pooled = by_lag[:, lags + rows - 1].transpose(2, 3).reshape_as(covariance)
    # On a trend or a very smooth series, the pooled matrix can be nearly singular or indefinite. It
    # is used only if it leaves every direction at least a quarter of its variance.
    valid = torch.linalg.cholesky_ex(pooled - covariance / 4).info[:, None, None] == 0
    pooled_mean = mean.view(fits, rows, width).mean(1, keepdim=True).repeat(1, 1, rows)
    return pooled_mean, torch.where(valid, pooled, covariance)


def _pairwise_covariance(centred: Tensor, mask: Tensor) -> Tensor:
    """The covariance of each pair of cells, over the windows in which both are observed.

    Gaps add noise to its eigenvalues. One near zero would act as an exact linear constraint, which
    EM leaves only slowly, so the eigenvalues are floored at the size of that noise.
    """
    _, count, cells = centred.shape
    pairs = (mask.mT @ mask).clamp(min=1)
    values, vectors = torch.linalg.eigh(centred.mT @ centred / pairs)
    noise = 2 * (cells * (1 / pairs - 1 / count).mean((1, 2))).sqrt()
    floor = noise.clamp(max=0.5)[:, None] * values.mean(1, keepdim=True)
    return _with_jitter((vectors * torch.maximum(values, floor)[:, None]) @ vectors.mT)


def _with_jitter(covariance: Tensor) -> Tensor:
    return covariance + _MIN_VARIANCE * torch.eye(covariance.shape[-1]).to(covariance)
