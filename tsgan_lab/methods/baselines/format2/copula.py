"""The Gaussian copula of format 2: one correlation for every two columns, and none for members."""

import torch
from torch import Tensor
from torch.special import ndtri

from tsgan_lab.data.windows import Members
from tsgan_lab.methods.baselines.copula.columns import (
    FULL_RANK_COLUMNS,
    bounded_loadings,
    principal_components,
)
from tsgan_lab.methods.baselines.copula.gaussian import LeadCopula
from tsgan_lab.methods.baselines.copula.leads import lead_cholesky
from tsgan_lab.methods.baselines.copula.residuals import PRIOR_COUNT, Residuals, positive_definite
from tsgan_lab.randomness import normal

_FACTORS = 8


class GaussianCopula(LeadCopula):
    loadings: Tensor  # [column, factor]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("loadings", torch.zeros(0))

    def fit(self, residuals: Residuals) -> None:
        """Here `across_columns` has all columns, at some leads."""
        paths = residuals.independent_paths
        by_lead = (_normal_scores(errors.T).T for errors in residuals.over_time)
        self.cholesky = torch.stack([lead_cholesky(each, paths) for each in by_lead])
        by_column = residuals.across_columns.transpose(0, 1).flatten(1)
        scores = _normal_scores(by_column).nan_to_num().T
        few = scores.shape[1] <= FULL_RANK_COLUMNS
        self.loadings = _column_cholesky(scores) if few else _factor_loadings(scores)

    def innovations(
        self,
        draws: int,
        origins: int,
        columns: Tensor,
        steps: int,
        rng: torch.Generator,
        members: Members | None = None,
    ) -> Tensor:
        loadings = self.loadings[columns]
        innovations = loadings @ normal((draws, origins, loadings.shape[1], steps), loadings, rng)
        if len(self.loadings) > FULL_RANK_COLUMNS:
            own_sd = (1 - loadings.square().sum(1, keepdim=True)).sqrt()
            innovations.addcmul_(own_sd, normal(innovations.shape, innovations, rng))
        return innovations.flatten(1, 2)


def _column_cholesky(scores: Tensor) -> Tensor:
    observed = (scores != 0).float()
    correlation = scores.T @ scores / (observed.T @ observed + PRIOR_COUNT)
    return torch.linalg.cholesky(positive_definite(correlation)).float()


def _factor_loadings(scores: Tensor) -> Tensor:
    """Principal components, with the variance above 1 that the other half of the rows confirms."""
    first, second = scores.chunk(2) if len(scores) > 1 else (scores, scores)
    variance = torch.zeros(min(_FACTORS, len(second)))
    for fitted_on, measured_on in ((first, second), (second, first)):
        components = principal_components(fitted_on)[:, : len(variance)]
        variance += ((measured_on @ components).square().mean(0) - 1).clamp(min=0) / 2
    return bounded_loadings(principal_components(scores)[:, : len(variance)] * variance.sqrt())


def _normal_scores(values: Tensor) -> Tensor:
    """Ties are ranked in order."""
    count = (~values.isnan()).sum(-1, keepdim=True)
    ranks = values.argsort(dim=-1, stable=True).argsort(-1)
    return ndtri((ranks + 0.5) / count.clamp(min=1)).where(~values.isnan(), torch.nan)
