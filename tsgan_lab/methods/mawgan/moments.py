"""Hold MaWGAN's networks to the sd and ACF of their Gaussian start. This is not in the paper.

In any stationary process, the standardised errors of the best linear forecast have mean 0,
covariance I and no correlation with the past. So asking that of the bent noise rules out no
process, and by the Yule-Walker equations it fixes a free run's mean, sd and ACF up to lag k.
Tensors are [fit, batch, cell].
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsgan_lab.methods.mawgan.networks import INPUT_LIMIT, MaWGANSampler
from tsgan_lab.randomness import normal

_PATHS = 128
_MOST_STEPS = 200  # per round
_MOST_CELLS = 8_000_000
_DRAWS_PER_COEFFICIENT = 20
_STEP_SIZES = (1, 1, 1, 1, *[1 / 2] * 8, 1 / 3, 1 / 4, 1 / 5, 1 / 6)  # the last ones average


def moment_drift(noise: Tensor, bend: Tensor, past: Tensor | None = None) -> Tensor:
    """How far `noise + bend` is from mean 0, covariance I and no correlation with `past`."""
    ones = torch.ones_like(noise[..., :1])
    given = ones if past is None else torch.cat([ones, past], -1)
    drifts = []
    for z, b, x in zip(*(t.tensor_split(2, 1) for t in (noise, bend, given)), strict=True):
        moments = torch.cat([x.mT @ b, (z + b).mT @ (z + b) - z.mT @ z], 1)
        drifts.append(moments / max(1, z.shape[1]))
    # The product of two halves of the batch estimates the square without bias.
    return (drifts[0] * drifts[1]).sum((1, 2)).mean()


@torch.no_grad()
def match_moments(sampler: MaWGANSampler, rng: torch.Generator) -> None:
    """Take out the drift that is left in F, as measured on its own long free runs.

    On a seasonal series, a drift too small for the penalty to remove still builds up over hundreds
    of steps. Each correction changes where the runs go, hence several rounds.
    """
    layout = sampler.layout
    steps = min(_MOST_STEPS, _MOST_CELLS // (_PATHS * layout.fits * layout.past))
    if _PATHS * steps < _DRAWS_PER_COEFFICIENT * layout.past:
        return  # too wide to measure at this cost
    wanted_root = sampler.error_root.clone()
    rows = sampler.draw_windows(_PATHS, rng)
    for size in _STEP_SIZES:
        rows = sampler.roll(rows[..., -layout.past :], steps, rng)
        past = rows.unfold(2, layout.past, layout.width).flatten(1, 2)
        noise = normal((*past.shape[:2], layout.width), past, rng)
        bend = sampler.forecast_bend(past, noise)
        given = pad(past.clamp(-INPUT_LIMIT, INPUT_LIMIT), (1, 0), value=1)
        drift = torch.linalg.solve(_gram(given), _products(given, bend)).to(bend)
        errors = noise + bend - given @ drift
        root = torch.linalg.cholesky_ex(_gram(errors), upper=True).L.to(bend)
        rescaled = torch.linalg.solve_triangular(root, wanted_root, upper=True)
        sampler.correction.add_(drift, alpha=size)
        sampler.error_root.lerp_(rescaled, size)


def _products(first: Tensor, second: Tensor) -> Tensor:
    return first.cpu().double().mT @ second.cpu().double() / first.shape[1]


def _gram(inputs: Tensor) -> Tensor:
    """With a ridge, for constant and duplicated columns."""
    return _products(inputs, inputs) + 1e-7 * torch.eye(inputs.shape[-1])
