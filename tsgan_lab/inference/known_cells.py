"""Condition an ensemble of paths on cells whose values are known.

The paths are taken to have a Gaussian copula. Each cell's marginal distribution is that of the
ensemble, and so is the covariance Σ of the cells' normal scores. Matheron's rule then turns each
path z into a draw given the known scores k:

    z ← z + Σ[all, known] Σ[known, known]⁻¹ (k − z[known])

This is exact for a Gaussian process, up to the sampling error of Σ. It needs nothing of the model
but its paths, so it holds over any horizon, after any transform and calibration. Real series have
wild days, so many known cells that are rougher than Σ expects widen the rest, as under Student's t.
"""

import torch
from torch import Tensor

from tsgan_lab.inference.normal_scores import EmpiricalMarginals

# Σ is estimated from the paths, and its error grows as √(known cells / paths). So at most one
# principal component of the known cells is used for every 16 paths.
_PATHS_PER_COMPONENT = 16
_NUGGET = 1e-3  # added to the known scores' variance, since neighbouring cells can be collinear
# It takes 16 known cells to show a wild day, and none of their components counts for more than 3
# sds, so that one large shock does not pass for one. All were chosen by trial.
_LEAST_CELLS, _MOST_SURPRISE, _DEGREES = 16, 9.0, 10
_MOST_SCORE = 8.0  # a known value that lies further out pulls no harder
_UNLIKELY_SCORE = 4.5  # a Gaussian lies further out three times in a million, on either side


def conditioned(ensemble: Tensor, known: Tensor) -> Tensor:
    """Paths [group, cell, path], given `known` [group, cell], which is NaN for the other cells.

    The groups are conditioned separately. The known cells come back near their values, and the
    caller puts the exact ones in.
    """
    is_known, paths = ~known.isnan(), ensemble.shape[2]
    marginals = EmpiricalMarginals(ensemble)
    scores = marginals.scores(ensemble).float()
    wanted = marginals.scores(known.nan_to_num()[..., None]).float()
    wanted = wanted.clamp(-_MOST_SCORE, _MOST_SCORE)
    mean = scores.mean(2, keepdim=True)
    centred = scores - mean

    # The known cells come first. A group with fewer than the most is padded with zeros.
    first = is_known.byte().argsort(dim=1, descending=True, stable=True)
    cells = torch.arange(len(known))[:, None], first[:, : int(is_known.sum(1).max())]
    predictors, target = (
        each[cells] * is_known[cells][..., None] for each in (centred, wanted - mean)
    )
    factors = torch.linalg.svd(predictors.cpu(), full_matrices=False)  # Apple's GPU has no SVD
    basis, sizes, components = (each.to(predictors.device) for each in factors)
    most = max(1, paths // _PATHS_PER_COMPONENT)
    basis, sizes, components = basis[..., :most], sizes[:, :most, None], components[:, :most]

    damping = sizes.square() / (sizes.square() + _NUGGET * paths)
    loadings = centred @ components.mT  # [group, cell, component]
    target = (basis.mT @ target) / sizes.clamp(min=1e-6)
    # Chance alone explains a share of each cell. Shrinking by it (James and Stein 1961) leaves a
    # cell that has nothing to do with the known ones as it was.
    explained = (loadings.square() @ damping) / centred.square().sum(2, keepdim=True)
    count = damping.sum(1, keepdim=True)
    weight = (1 - count * (1 - explained) / ((paths - count) * explained)).nan_to_num().clamp(0, 1)
    surprise = (damping * (paths * target.square()).clamp(max=_MOST_SURPRISE)).sum(1, keepdim=True)
    wildness = ((_DEGREES + surprise) / (_DEGREES + count)).sqrt().clamp(min=1)
    wildness = wildness.where(count >= _LEAST_CELLS, 1)
    loadings = weight * loadings * damping.mT
    residual = centred - loadings @ components
    scores = mean + loadings @ target + residual * (1 + weight * (wildness - 1))
    return marginals.values(scores.to(ensemble))


def unlikely_cells(paths: Tensor, known: Tensor) -> Tensor:
    """[step, column]: True for the `known` cells that lie far outside their own `paths`."""
    is_known = ~known.isnan()
    scores = EmpiricalMarginals(paths[:, is_known].T.contiguous()).scores(known[is_known, None])
    return is_known.masked_scatter(is_known, scores.abs() > _UNLIKELY_SCORE)


def conditioned_table(paths: Tensor, known: Tensor, width: int) -> Tensor:
    """Paths [path, step, column], given `known` [step, column].

    More known cells than the paths can resolve act through their principal components. Each
    member, which is `width` columns, is then conditioned on its own cells too.
    """
    by_member = paths.permute(2, 1, 0).reshape(-1, width * len(known), len(paths)).contiguous()
    cells = known.T.reshape(len(by_member), -1)
    result = conditioned(by_member.flatten(0, 1)[None], cells.reshape(1, -1)).view_as(by_member)
    partly_known = cells.isnan().any(1) & ~cells.isnan().all(1)
    if (~cells.isnan()).sum() * _PATHS_PER_COMPONENT > len(paths) and partly_known.any():
        result[partly_known] = conditioned(result[partly_known], cells[partly_known])
    return result.reshape(-1, len(known), len(paths)).permute(2, 1, 0)
