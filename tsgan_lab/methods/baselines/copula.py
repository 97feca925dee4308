"""The second half of a forecast: how the steps and columns of one path move together.

A copula draws normal scores z [draw, instance, step], each of which is N(0, 1). The Gaussian one
correlates the columns first, and then the steps:

    ε[:, t] = Λ f[t] (+ each column's own noise, if they are many)    f[t] ~ N(0, I)
    z[c, :] = L[c] ε[c, :]                                            L Lᵀ: the leads' correlation
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad
from torch.special import ndtri

from tsgan_lab.randomness import normal

_FULL_RANK_COLUMNS = 32  # more columns have too many correlations to estimate, and get factors
_FACTORS = 8
_MOST_LOADING = 0.98  # leaves every column some noise of its own
_MOST_FACTOR_ROWS = 512  # bounds the eigenproblem
_PRIOR_COUNT = 4  # imagined observations that shrink a correlation towards its prior


@dataclass(frozen=True)
class Residuals:
    """Out-of-sample errors of the marginals, with NaN for gaps. Only their ranks matter."""

    over_time: list[Tensor]  # for each column of a group: [origin, lead]
    across_columns: Tensor  # [origin, column, some leads], with the origins in order of time
    independent_paths: float  # how many separate paths the overlapping origins are worth
    set_aside: Tensor  # [row, column]: True for the outliers, which left no errors


class Copula(nn.Module, ABC):
    """Joins marginals into paths, and leaves each step's distribution as it is."""

    @abstractmethod
    def fit(self, residuals: Residuals) -> None: ...

    @abstractmethod
    def innovations(
        self, draws: int, origins: int, columns: Tensor, steps: int, rng: torch.Generator
    ) -> Tensor:
        """ε [draw, origin × column, step]: N(0, 1), correlated across `columns` but not in time.

        They are drawn once for all instances, which may then pass through `forward` in chunks.
        """

    @abstractmethod
    def forward(self, innovations: Tensor, volatility: Tensor, rng: torch.Generator) -> Tensor:
        """Normal scores z, shaped like `innovations`, given `volatility` [instance, feature]."""


class GaussianCopula(Copula):
    """Has the correlations of the residuals' normal scores."""

    cholesky: Tensor  # L: [column of the group, lead, lead]
    loadings: Tensor  # Λ: [column, factor]

    def __init__(self) -> None:
        super().__init__()
        for name in ("cholesky", "loadings"):
            self.register_buffer(name, torch.zeros(0))

    def fit(self, residuals: Residuals) -> None:
        paths = residuals.independent_paths
        self.cholesky = torch.stack([_lead_cholesky(each, paths) for each in residuals.over_time])
        by_column = residuals.across_columns.transpose(0, 1).flatten(1)
        scores = _normal_scores(by_column).nan_to_num().T
        few = scores.shape[1] <= _FULL_RANK_COLUMNS
        self.loadings = _column_cholesky(scores) if few else _factor_loadings(scores)

    def innovations(
        self, draws: int, origins: int, columns: Tensor, steps: int, rng: torch.Generator
    ) -> Tensor:
        loadings = self.loadings[columns]
        innovations = loadings @ normal((draws, origins, loadings.shape[1], steps), loadings, rng)
        if len(self.loadings) > _FULL_RANK_COLUMNS:
            own_sd = (1 - loadings.square().sum(1, keepdim=True)).sqrt()
            innovations.addcmul_(own_sd, normal(innovations.shape, innovations, rng))
        return innovations.flatten(1, 2)

    def forward(self, innovations: Tensor, volatility: Tensor, rng: torch.Generator) -> Tensor:
        return self.correlate(innovations)

    def correlate(self, innovations: Tensor, power: int = 1) -> Tensor:
        """Σ_s L[t, s]^power · ε[s], for ε [draw, instance, step].

        With `power=2`, the innovations' variances give the scores' variances.
        """
        steps = innovations.shape[2]
        weights = self.cholesky[:, :steps, :steps] ** power
        by_group = innovations.unflatten(1, (-1, len(weights)))
        return torch.einsum("dogs,gts->dogt", by_group, weights).flatten(1, 2)

    def conditional_sd(self) -> Tensor:
        """[column of the group, lead]: the sd of a lead's score, given the leads before it."""
        return self.cholesky.diagonal(dim1=1, dim2=2)


def _lead_cholesky(errors: Tensor, independent_paths: float) -> Tensor:
    """L [lead, lead] from errors [origin, lead].

    A few paths show only how each lead follows the last. So the measured correlation is shrunk
    towards that of a Markov chain, R[s, t] = Π ρ(u, u + 1) over s ≤ u < t.
    """
    observed, span = ~errors.isnan(), errors.shape[1]
    if observed.sum() < 2:
        return torch.eye(span)
    scores = _normal_scores(errors.T).nan_to_num().T
    covariance = scores.T @ scores / (observed.T.float() @ observed.float()).clamp(min=1)
    sd = covariance.diagonal().clamp(min=1e-6).sqrt()
    measured = covariance / sd / sd[:, None]
    log_decay = pad(measured.diagonal(1).clamp(1e-4, 1 - 1e-6).log().cumsum(0), (1, 0))
    markov = (-(log_decay[:, None] - log_decay).abs()).exp()
    paths = min(len(errors), independent_paths)
    weight = paths / (paths + span / 4 + _PRIOR_COUNT)  # a larger matrix needs more paths
    return torch.linalg.cholesky(_positive_definite(markov.lerp(measured, weight))).float()


def _column_cholesky(scores: Tensor) -> Tensor:
    """Λ [column, column] from normal scores [row, column], in which 0 marks a gap."""
    observed = (scores != 0).float()
    correlation = scores.T @ scores / (observed.T @ observed + _PRIOR_COUNT)
    return torch.linalg.cholesky(_positive_definite(correlation)).float()


def _factor_loadings(scores: Tensor) -> Tensor:
    """Λ [column, factor] from normal scores [row, column], by principal components.

    With more columns than rows, chance alone gives strong components. So those of one half of the
    rows are measured on the other half, and only their variance above 1 counts.
    """
    first, second = scores.chunk(2) if len(scores) > 1 else (scores, scores)
    variance = torch.zeros(min(_FACTORS, len(second)))
    for fitted_on, measured_on in ((first, second), (second, first)):
        components = _principal_components(fitted_on)[:, : len(variance)]
        variance += ((measured_on @ components).square().mean(0) - 1).clamp(min=0) / 2
    loadings = _principal_components(scores)[:, : len(variance)] * variance.sqrt()
    return loadings / (loadings.norm(dim=1, keepdim=True) / _MOST_LOADING).clamp(min=1)


def _principal_components(scores: Tensor) -> Tensor:
    """[column, component], strongest first. From the rows' Gram matrix, as columns may be many."""
    scores = scores[:: 1 + len(scores) // _MOST_FACTOR_ROWS]
    basis = torch.linalg.eigh((scores @ scores.T).double())[1].flip(1)[:, :_FACTORS].float()
    return normalize(scores.T @ basis, dim=0)


def _normal_scores(values: Tensor) -> Tensor:
    """Φ⁻¹((rank + ½) / count) along the last axis. NaN stays NaN."""
    count = (~values.isnan()).sum(-1, keepdim=True)
    ranks = values.argsort(dim=-1, stable=True).argsort(-1)
    return ndtri((ranks + 0.5) / count.clamp(min=1)).where(~values.isnan(), torch.nan)


def _positive_definite(correlation: Tensor) -> Tensor:
    """Raise the eigenvalues above 0. Entries estimated from different rows need not agree."""
    eigenvalues, basis = torch.linalg.eigh(correlation.double().fill_diagonal_(1))
    covariance = basis * eigenvalues.clamp(min=1e-5) @ basis.T
    sd = covariance.diagonal().sqrt()
    return covariance / sd / sd[:, None]
