"""The contract of a copula, and the Gaussian one. The package's docstring has its equations."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Members
from tsgan_lab.inference.normal_scores import normal_scores
from tsgan_lab.methods.baselines.copula.columns import (
    FULL_RANK_COLUMNS,
    factor_loadings,
    lagged_correlation,
    same_lead_correlation,
)
from tsgan_lab.methods.baselines.copula.leads import lead_cholesky
from tsgan_lab.methods.baselines.copula.members import shared_variances, with_shared_shocks
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.randomness import normal

_CERTAIN = 0.2  # of the mean sd over the steps


class Outlook(NamedTuple):
    """What a copula may read of the marginals' forecast."""

    volatility: Tensor  # [instance, feature]: how the history has moved
    shape: Tensor  # [instance, step]: the median less its mean over the steps, in sds of the error

    @classmethod
    def of(cls, volatility: Tensor, median: Tensor, sd: Tensor) -> "Outlook":
        """A step that is all but certain, as the sun at night, has no part in the shape."""
        least = _CERTAIN * sd.mean(1, keepdim=True)
        shape = (median - median.mean(1, keepdim=True)) * sd / (sd.square() + least.square())
        return cls(volatility, shape.nan_to_num(0, 0, 0))


class Copula(nn.Module, ABC):
    """Joins marginals into paths, and leaves each step's distribution as it is."""

    @abstractmethod
    def fit(self, residuals: Residuals) -> None: ...

    @abstractmethod
    def innovations(
        self,
        draws: int,
        origins: int,
        columns: Tensor,
        steps: int,
        rng: torch.Generator,
        members: Members | None = None,
    ) -> Tensor:
        """ε [draw, origin × column, step]: N(0, 1), and white within each column.

        They are drawn once for all instances, which may then pass through `forward` in chunks.
        With `members`, `origins` counts origins × members.
        """

    @abstractmethod
    def forward(self, innovations: Tensor, outlook: Outlook, rng: torch.Generator) -> Tensor:
        """Normal scores z, shaped like `innovations`."""

    def gaussian_part(self) -> "Copula":
        """The copula of paths that are to be conditioned. It takes the same innovations."""
        return self


class LeadCopula(Copula):
    """The last stage of a Gaussian copula: z = L ε."""

    cholesky: Tensor  # L: [column of the group, lead, lead]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("cholesky", torch.zeros(0))

    def forward(self, innovations: Tensor, outlook: Outlook, rng: torch.Generator) -> Tensor:
        return self.correlate(innovations)

    def first_leads(self, steps: int) -> Tensor:
        return self.cholesky[:, :steps, :steps]

    def correlate(self, innovations: Tensor, power: int = 1, transposed: bool = False) -> Tensor:
        """Σ_s L[t, s]^power · ε[s], for ε [..., instance, step]; or the same with Lᵀ.

        With `power=2`, the innovations' variances give the scores' variances.
        """
        weights = self.first_leads(innovations.shape[-1]) ** power
        weights = weights.mT if transposed else weights
        by_group = innovations.unflatten(-2, (-1, len(weights)))
        return torch.einsum("...gs,gts->...gt", by_group, weights).flatten(-3, -2)

    def conditional_sd(self) -> Tensor:
        """[column of the group, lead]: the sd of a lead's score, given the leads before it."""
        return self.cholesky.diagonal(dim1=1, dim2=2)


class GaussianCopula(LeadCopula):
    """Has the correlations of the residuals."""

    mixing: Tensor  # M: [lead, column, lead, column], for one or more leads; empty with factors
    loadings: Tensor  # Λ: [column, factor], for many columns; else empty
    shared: Tensor  # a: [column, 1 + attribute], for a collection; else empty

    def __init__(self) -> None:
        super().__init__()
        for name in ("mixing", "loadings", "shared"):
            self.register_buffer(name, torch.zeros(0))

    def fit(self, residuals: Residuals) -> None:
        self.fit_leads(residuals)
        group, shared = (
            residuals.across_columns,
            residuals.shared and residuals.shared.standardised(),
        )
        columns = group.shape[1] if shared is None else shared.errors.shape[2]
        if shared is not None and len(shared.groups) > 1:
            self.shared = shared_variances(shared)
        if shared is not None and columns > FULL_RANK_COLUMNS:
            self.loadings = factor_loadings(shared)
            return
        if shared is not None and columns > group.shape[1]:
            correlation = same_lead_correlation(shared.errors.flatten(0, 1))
        else:
            correlation = self.fit_group(residuals) if columns > 1 else torch.ones(1, 1)
        factor = torch.linalg.cholesky(correlation).float()
        self.mixing = factor.view(-1, columns, len(factor) // columns, columns)

    def fit_leads(self, residuals: Residuals) -> None:
        scores = (normal_scores(errors.T).T for errors in residuals.over_time)
        self.cholesky = torch.stack([lead_cholesky(s, residuals.independent_paths) for s in scores])

    def fit_group(self, residuals: Residuals) -> Tensor:
        """M Mᵀ, for columns that are all in one group."""
        errors = residuals.across_columns
        scores = normal_scores(errors.permute(1, 2, 0)).permute(2, 0, 1)
        distinct_origins = residuals.independent_paths * (1 + errors.shape[2] / 2)
        return lagged_correlation(scores, self.cholesky, distinct_origins)

    def innovations(
        self,
        draws: int,
        origins: int,
        columns: Tensor,
        steps: int,
        rng: torch.Generator,
        members: Members | None = None,
    ) -> Tensor:
        def noise(width: int, length: int) -> Tensor:
            own = normal((draws, origins, width, length), self.cholesky, rng)
            if members is None or len(self.shared) == 0:
                return own
            return with_shared_shocks(own, self.shared, members, rng)

        if len(self.loadings):
            loadings = self.loadings[columns]
            common = loadings @ normal((draws, origins, loadings.shape[1], steps), loadings, rng)
            own_sd = (1 - loadings.square().sum(1, keepdim=True)).sqrt()
            return common.addcmul_(own_sd, noise(len(columns), steps)).flatten(1, 2)
        block, width = min(steps, len(self.mixing)), self.mixing.shape[1]
        mixed = noise(width, steps + -steps % block)
        if width > 1:
            mixing, blocks = self.mixing[:block, columns, :block], mixed.unflatten(3, (-1, block))
            mixed = torch.einsum("tcse,doebs->docbt", mixing, blocks).flatten(3)
        return mixed[..., :steps].flatten(1, 2)
