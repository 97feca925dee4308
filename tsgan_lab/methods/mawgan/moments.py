"""Holds MaWGAN's networks to the sd and ACF of their Gaussian start. This is not in the paper.

In any stationary process, the standardised errors of the best linear forecast have mean 0,
covariance I and no correlation with the past. The networks' errors are noise + residual. Requiring
the same of those rules out no process, and by the Yule-Walker equations it fixes a free run's mean,
sd and ACF up to lag k. Tensors are [fit, batch, cell].
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsgan_lab.methods.mawgan.networks import INPUT_LIMIT, MaWGANSampler
from tsgan_lab.randomness import normal

# For `match_moments`; all were chosen by trial.
_PATHS, _MAX_STEPS = 128, 200  # the free runs of one round
_MAX_CELLS = 8_000_000  # in one round's regression; limits memory
_DRAWS_PER_COEFFICIENT = 20  # with fewer, the regression is skipped
# One for each round. The last ones fall as 1 / n, which averages out the sampling error.
_STEP_SIZES = (1, 1, 1, 1, *[1 / 2] * 8, 1 / 3, 1 / 4, 1 / 5, 1 / 6)


def moment_drift(noise: Tensor, residual: Tensor, past: Tensor | None = None) -> Tensor:
    """How far z + r is from mean 0, covariance I and no correlation with the past.

    With z the noise, r the residual and x = [1, past], it estimates, as a mean over the fits,

        ‖E xᵀr‖² + ‖E (z + r)ᵀ(z + r) - E zᵀz‖².
    """
    ones = torch.ones_like(noise[..., :1])
    regressors = ones if past is None else torch.cat([ones, past], -1)
    drifts = []
    for z, r, x in zip(*(t.tensor_split(2, 1) for t in (noise, residual, regressors)), strict=True):
        moments = torch.cat([x.mT @ r, (z + r).mT @ (z + r) - z.mT @ z], 1)
        drifts.append(moments / max(1, z.shape[1]))
    # The product of two halves of the batch estimates the square without bias.
    return (drifts[0] * drifts[1]).sum((1, 2)).mean()


@torch.no_grad()
def match_moments(sampler: MaWGANSampler, rng: torch.Generator) -> None:
    """Remove the drift that training has left in F, by changing `correction` and `error_root`.

    On a seasonal series, a drift too small for the penalty to remove still builds up over hundreds
    of steps. Each round runs F freely, regresses its residual on the past, subtracts that fit, and
    rescales the errors to their fitted covariance. That changes the runs, so it is repeated.
    """
    layout = sampler.layout
    steps = min(_MAX_STEPS, _MAX_CELLS // (_PATHS * layout.fits * layout.past))
    if _PATHS * steps < _DRAWS_PER_COEFFICIENT * layout.past:
        return  # too wide to measure at this cost
    wanted_root = sampler.error_root.clone()
    rows = sampler.draw_windows(_PATHS, rng)
    for size in _STEP_SIZES:
        rows = sampler.roll(rows[..., -layout.past :], steps, rng)
        past = rows.unfold(2, layout.past, layout.width).flatten(1, 2)
        noise = normal((*past.shape[:2], layout.width), past, rng)
        residual = sampler.forecast_residual(past, noise)
        regressors = pad(past.clamp(-INPUT_LIMIT, INPUT_LIMIT), (1, 0), value=1)
        cross = _mean_products(regressors, residual)
        drift = torch.linalg.solve(_gram(regressors), cross).to(residual)
        errors = noise + residual - regressors @ drift
        root = torch.linalg.cholesky_ex(_gram(errors), upper=True).L.to(residual)
        rescaled = torch.linalg.solve_triangular(root, wanted_root, upper=True)
        sampler.correction.add_(drift, alpha=size)
        sampler.error_root.lerp_(rescaled, size)


def _mean_products(first: Tensor, second: Tensor) -> Tensor:
    return first.cpu().double().mT @ second.cpu().double() / first.shape[1]


def _gram(inputs: Tensor) -> Tensor:
    """E xᵀx, with a small ridge so that constant and duplicated columns leave it invertible."""
    return _mean_products(inputs, inputs) + 1e-7 * torch.eye(inputs.shape[-1])
