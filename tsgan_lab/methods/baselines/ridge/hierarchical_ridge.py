"""One robust ridge regression per lead, each shrunk towards a coarser one.

    prior weights → all leads pooled → this lead, all columns pooled → this lead and column

Each stage minimises Huber's loss of y − X w, plus λ Σ_j (XᵀX)_jj (w_j − w_j of the stage before)²,
by iteratively reweighted least squares. Cross-validation over blocks of time picks λ.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

FOLDS = 4
_PENALTIES = (1e-5, 1e-4, 1e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 10.0, 1e3)
_POOLED_LEADS = 8  # spread over the span, they stand for all leads in the first stage
_LEADS_AT_ONCE = 8  # bounds the memory
_HUBER_LIMIT = 0.7  # in mean absolute errors; a larger error counts as in a median regression
_REWEIGHTINGS = 2


def fit_weights(
    table_at: Callable[[Tensor], Tensor], span: int, prior: Tensor, independent_paths: float
) -> Tensor:
    """Fit every lead's regression.

    Args:
        table_at: For some leads, gives the regressors and then the target, as [lead, fold, column
            of the group, instance, regressor + 1]. An instance without a target is all 0.
        span: The number of leads.
        prior: [regressor], the weights without any data.
        independent_paths: How many separate paths the overlapping instances are worth.

    Returns:
        [fold + 1, column of the group, lead, regressor]: without each fold, then with all folds.
    """
    pooled = table_at(torch.linspace(0, span - 1, min(span, _POOLED_LEADS)).round().long())
    stages = min(2, pooled.shape[2])
    pooled = pooled.transpose(0, 1).flatten(1, 3)[:, None]
    # As in Akaike's criterion, a weaker penalty must gain more than chance would give it.
    ridge = _HuberRidge(margin=1 / independent_paths)
    start = prior.double().expand(FOLDS + 1, 1, -1)
    overall, weights = ridge.fit(pooled, start, 1, _REWEIGHTINGS + 1), []
    for leads in torch.arange(span).split(_LEADS_AT_ONCE):
        for lead, table in zip(leads.tolist(), table_at(leads), strict=True):
            # The best penalty changes slowly with the lead, so it is sought at steps 1, 2, 4, 8, …
            if (lead + 1).bit_count() == 1:
                ridge.penalties.clear()
            weights.append(ridge.fit(table, overall, stages, _REWEIGHTINGS).float())
    return torch.stack(weights, 2)


class _HuberRidge:
    def __init__(self, margin: float) -> None:
        self.margin = margin
        self.penalties: dict[int, float] = {}  # by stage; one that is absent is sought

    def fit(self, table: Tensor, towards: Tensor, stages: int, rounds: int) -> Tensor:
        """One stage for all columns together and, if there are two, a second for each."""
        weight, count = towards, table.any(3).sum((0, 2)).clamp(min=1)[:, None]
        sought = not self.penalties
        for _ in range(rounds):
            errors = _held_out_errors(table, weight)
            limit = _HUBER_LIMIT * errors.sum((0, 2))[:, None] / count + 1e-12
            weighted = table * (limit / errors).clamp_(max=1)[..., None]
            by_column, weight = (weighted.mT @ table).double(), towards
            for stage, moments in enumerate([by_column.sum(1, keepdim=True), by_column][:stages]):
                if sought:
                    self.penalties[stage] = self._best_penalty(table, moments, weight)
                weight = self._solve(moments, weight, self.penalties[stage])
        return weight

    def _solve(self, moments: Tensor, prior: Tensor, penalty: float) -> Tensor:
        """w = (XᵀX + D)⁻¹ (Xᵀy + D · prior), where D = penalty · the diagonal of XᵀX.

        Moments [fold, column, regressor + 1, regressor + 1] → [fold + 1, column, regressor].
        """
        total = moments.sum(0, keepdim=True)
        moments = torch.cat([total - moments, total])
        gram, cross = moments[..., :-1, :-1], moments[..., :-1, -1]
        ridge = penalty * total.diagonal(dim1=-2, dim2=-1)[..., :-1] + 1e-8
        return torch.linalg.solve(gram + ridge.diag_embed(), cross + ridge * prior)

    def _best_penalty(self, table: Tensor, moments: Tensor, prior: Tensor) -> float:
        """The largest whose held-out absolute error is within the margin of the least."""
        errors = [_held_out_errors(table, self._solve(moments, prior, p)) for p in _PENALTIES]
        # The mean of the logarithms, so that each column counts alike.
        losses = torch.stack(errors).sum((1, 3)).clamp(min=1e-12).log().mean(1)
        return _PENALTIES[int((losses <= losses.min() + self.margin).nonzero().max())]


def _held_out_errors(table: Tensor, weight: Tensor) -> Tensor:
    """|X w − y| [fold, column, instance], each fold with the weights fitted without it."""
    return (table @ pad(weight[:FOLDS].float(), (0, 1), value=-1.0)[..., None])[..., 0].abs_()


def predict(at_origin: Tensor, at_leads: Tensor, weight: Tensor) -> Tensor:
    """X w: [instance, lead].

    `at_origin` is [instance, regressor], `at_leads` [instance, lead, regressor], and `weight`
    [instance or 1, lead, the regressors of both].
    """
    shared, own = weight.split([at_origin.shape[1], at_leads.shape[2]], 2)
    if len(weight) == 1:
        return at_origin @ shared[0].T + (at_leads * own).sum(2)
    return (at_origin[:, None] * shared).sum(2) + (at_leads * own).sum(2)
