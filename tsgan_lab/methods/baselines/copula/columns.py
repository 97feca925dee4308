"""M: how the columns of one table, or of one member, move together.

The more columns, the less can be estimated of each pair. A group has a correlation for every two of
its cells, so that one column can lead another. Up to 32 columns have one for every two columns.
More columns share a few factors.
"""

import torch
from torch import Tensor
from torch.linalg import cholesky, solve_triangular
from torch.nn.functional import normalize

from tsgan_lab.methods.baselines.copula.members import shared_variances
from tsgan_lab.methods.baselines.copula.residuals import (
    PRIOR_COUNT,
    SharedErrors,
    positive_definite,
)

FULL_RANK_COLUMNS = 32
MOST_MIXED_CELLS = 512  # leads × columns in M, which repeats along a longer span
_FACTORS = 8  # besides the one that all columns share
_MOST_LOADING = 0.98  # leaves every column some noise of its own
_MOST_FACTOR_ROWS = 512  # bounds the eigenproblem


def same_lead_correlation(scores: Tensor) -> Tensor:
    """C [column, column], from `scores` [origin, column, lead]."""
    observed, scores = (~scores.isnan()).float(), scores.nan_to_num()
    products, pairs = (torch.einsum("och,odh->cd", table, table) for table in (scores, observed))
    sd = (products.diagonal() / pairs.diagonal()).sqrt().nan_to_num().clamp(min=1e-3)
    return positive_definite(products / (pairs + PRIOR_COUNT) / sd / sd[:, None])


def implied_correlation(same_lead: Tensor, leads: Tensor) -> Tensor:
    """The correlation of ε over [lead × column], given only C and L [column, lead, lead].

    What two columns share is taken to be as persistent as the smoother of them: their scores at
    leads s and t correlate by C times that one's R[s, t]. A rough column is then a smooth one
    plus noise, and does not follow the smooth one's every twitch.
    """
    steps = min(leads.shape[1], MOST_MIXED_CELLS // len(leads))
    leads = leads[:, :steps, :steps].double()
    own = leads @ leads.mT
    roughness = leads.diagonal(dim1=1, dim2=2).sum(1)
    shared = own[:, None].where((roughness[:, None] <= roughness)[..., None, None], own)
    blocks = solve_triangular(leads[:, None], same_lead[..., None, None] * shared, upper=False)
    blocks = solve_triangular(leads, blocks.mT, upper=False).mT
    return _white_within_columns(blocks.permute(2, 0, 3, 1).flatten(2).flatten(0, 1), len(leads))


def lagged_correlation(scores: Tensor, leads: Tensor, distinct_origins: float) -> Tensor:
    """The correlation of ε over [lead × column], from `scores` [origin, column, lead] and L.

    ε = L⁻¹ z is measured on the paths without gaps. Its correlations are shrunk towards the implied
    ones, by the share of the distance that sampling error explains (Ledoit and Wolf 2004).
    """
    columns, prior = len(leads), implied_correlation(same_lead_correlation(scores), leads)
    steps = len(prior) // columns
    paths = scores[~scores[..., :steps].isnan().flatten(1).any(1), :, :steps]
    if len(paths) < 2:
        return prior
    white = solve_triangular(leads[:, :steps, :steps], paths.permute(1, 2, 0), upper=False)
    white = normalize(white.transpose(0, 1).flatten(0, 1), dim=1)  # [lead × column, origin]
    across = ~_same_column(len(prior), columns)
    distance = (white @ white.T - prior) * across
    error = across.sum() / min(len(paths), distinct_origins)
    weight = (1 - error / distance.square().sum()).clamp(min=0)
    return _white_within_columns(prior + weight * distance, columns)


def _white_within_columns(correlation: Tensor, columns: int) -> Tensor:
    """A valid correlation near it. Each column's own ε must be white, for z to be N(0, 1)."""
    joint = positive_definite(correlation)
    own = cholesky(joint * _same_column(len(joint), columns))
    return solve_triangular(own, solve_triangular(own, joint, upper=False).T, upper=False)


def _same_column(cells: int, columns: int) -> Tensor:
    column = torch.arange(cells) % columns
    return column[:, None] == column


def factor_loadings(shared: SharedErrors) -> Tensor:
    """Λ [column, factor]: one factor that all columns share, and principal components of the rest.

    With more columns than rows, chance alone gives strong patterns. So what one half of the rows
    shows counts only as far as the other half confirms it.
    """
    errors, sizes = shared.errors.flatten(0, 1), shared.sizes.mean(0)
    scores = errors.mT.flatten(0, 1).nan_to_num()  # [row, column]
    halves = scores.chunk(2) if len(scores) > 1 else (scores, scores)
    weights = normalize(sizes, p=1, dim=0)

    def slopes(rows: Tensor) -> Tensor:
        """Of each column on the columns' weighted mean."""
        mean = rows @ weights
        return mean @ rows / mean.square().sum().clamp(min=1e-12)

    seen, on_mean = scores.any(0), slopes(scores)
    agreement = torch.stack([slopes(half)[seen] for half in halves]).corrcoef()[0, 1].nan_to_num()
    reliability = 2 * agreement.clamp(min=0) / (1 + agreement.abs())  # Spearman–Brown
    as_members = errors[:, :, None], sizes[:, None], sizes.new_zeros(len(sizes), 0)
    variance = shared_variances(SharedErrors(*as_members, shared.understatement))
    overall = variance[0].sqrt() * (1 + reliability * seen * (on_mean - 1))

    rest = scores - (scores @ weights)[:, None] * on_mean
    own_variance = rest[:, seen].square().mean().nan_to_num()
    first, second = rest.chunk(2) if len(rest) > 1 else (rest, rest)
    variance = torch.zeros(min(_FACTORS, len(second)))
    for fitted_on, measured_on in ((first, second), (second, first)):
        components = principal_components(fitted_on)[:, : len(variance)]
        excess = (measured_on @ components).square().mean(0) - own_variance
        variance += excess.clamp(min=0) / 2
    others = principal_components(rest)[:, : len(variance)] * variance.sqrt()
    return bounded_loadings(torch.cat([overall[:, None], others], 1))


def bounded_loadings(loadings: Tensor) -> Tensor:
    return loadings / (loadings.norm(dim=1, keepdim=True) / _MOST_LOADING).clamp(min=1)


def principal_components(scores: Tensor) -> Tensor:
    """[column, component], strongest first. From the rows' Gram matrix, as columns may be many."""
    scores = scores[:: 1 + len(scores) // _MOST_FACTOR_ROWS]
    basis = torch.linalg.eigh((scores @ scores.T).double())[1].flip(1)[:, :_FACTORS].float()
    return normalize(scores.T @ basis, dim=0)
