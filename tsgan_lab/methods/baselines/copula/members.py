"""Shocks that the members of a collection share: all of them, and those with a common attribute.

    η[i] = √a₀ · f + Σ_k √a_k · f[k, the level of attribute k that i has] + √(1 − Σ a) · own noise

So two members correlate by a₀, plus a_k for each text attribute in which they agree. Nothing is
fitted for a particular member, so new ones share the shocks too.
"""

import torch
from scipy.optimize import nnls
from torch import Tensor
from torch.nn.functional import pad

from tsgan_lab.data.windows import Members
from tsgan_lab.methods.baselines.copula.residuals import SharedErrors
from tsgan_lab.randomness import normal

_LEAST_OWN = 0.04  # the share of its variance that a member keeps to itself
_LARGEST_SHARE = 0.25  # of the members' summed size that one counts for, so that pairs remain


def shared_variances(shared: SharedErrors) -> Tensor:
    """a [column, 1 + attribute], from standardised errors.

    The products of every two members' errors are regressed on what the two have in common,
    by non-negative least squares. A pair weighs as the product of its sizes, as it does in the
    variance of a sum. So the sums of all members, and of each level, get the variance they had.
    """
    levels = pad(shared.groups.long(), (1, 0)).T  # all members are alike in a first attribute
    variances = []
    for column, size in zip(shared.errors.permute(2, 3, 0, 1), shared.sizes.T, strict=True):
        scores = column.flatten(0, 1)  # [lead × origin, member]
        size = size.minimum(_LARGEST_SHARE * size.sum()) / size.mean().clamp(min=1e-30)
        weights, scores = (~scores.isnan()) * size, scores.nan_to_num() * size
        products = torch.stack([_sum_over_pairs(scores, level) for level in levels])
        # The level of two attributes at once: members agree in it if they agree in both.
        both = (levels[:, None] * (levels.max() + 1) + levels).flatten(0, 1)
        pairs = torch.stack([_sum_over_pairs(weights, level) for level in both])
        variances.append(_solve_nonnegative(pairs.view(len(levels), -1), products))
    shares = torch.stack(variances)
    own = (1 - shares.sum(1, keepdim=True)).clamp(min=_LEAST_OWN)
    shares *= shared.understatement
    return shares / (own + shares.sum(1, keepdim=True))


def with_shared_shocks(
    own: Tensor, variances: Tensor, members: Members, rng: torch.Generator
) -> Tensor:
    """η, from `own` noise [draw, origin × member, column, step] and a [column, 1 + attribute]."""
    noise = own.view(-1, len(members.groups), *own.shape[2:])
    if "shocks" not in members.shared:
        size = len(noise), 1 + members.levels, *own.shape[2:]
        members.shared["shocks"] = normal(size, own, rng)
    noise.mul_((1 - variances.sum(1, keepdim=True)).sqrt())
    for level, variance in zip(pad(members.groups + 1, (1, 0)).T, variances.T, strict=True):
        noise.addcmul_(members.shared["shocks"][:, level], variance.sqrt()[:, None])
    return own


def _sum_over_pairs(table: Tensor, level: Tensor) -> Tensor:
    """Σ table[r, i] · table[r, j], over the rows and the members i ≠ j that share a `level`."""
    table = table.double()
    distinct, level = level.unique(return_inverse=True)
    sums = table.new_zeros(len(table), len(distinct)).index_add_(1, level, table)
    return sums.square().sum() - table.square().sum()


def _solve_nonnegative(gram: Tensor, moments: Tensor) -> Tensor:
    """Least squares with weights of at least 0, from its normal equations."""
    # If no two members share an attribute's levels, its diagonal is 0 but for the rounding of sums
    # as large as the first.
    ridge = 1e-6 * gram.diagonal().abs() + 1e-10 * gram[0, 0].abs() + 1e-6
    root = torch.linalg.cholesky(gram + ridge.diag())
    target = torch.linalg.solve_triangular(root, moments[:, None], upper=False)[:, 0]
    return torch.from_numpy(nnls(root.T.numpy(), target.numpy())[0]).float()
