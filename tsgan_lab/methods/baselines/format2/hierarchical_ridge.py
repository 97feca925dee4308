"""One ridge regression per lead, each shrunk towards a coarser one.

    prior weights → all leads pooled → this lead, all columns pooled → this lead and column

Each stage minimises ‖y − X w‖² + λ Σ_j (XᵀX)_jj (w_j − w_j of the stage before)². Cross-validation
over blocks of time picks λ. Only moment matrices [X y]ᵀ [X y] are needed, one for each fold.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

FOLDS = 4
_PENALTIES = (1e-5, 1e-4, 1e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 10.0, 1e3)
_POOLED_LEADS = 8  # spread over the span, they stand for all leads in the first stage
_LEADS_AT_ONCE = 8  # bounds the memory


def fit_weights(
    at_origin: Tensor,
    table_at: Callable[[Tensor], tuple[Tensor, Tensor]],
    span: int,
    group_size: int,
    prior: Tensor,
) -> Tensor:
    """Fit every lead's regression.

    Args:
        at_origin: [instance, regressor], which all leads share. Instances come in order of time,
            with the columns of a group side by side.
        table_at: For some leads, gives their own regressors and then the target, as
            [lead, regressor + 1, instance]; and 1 for each [lead, instance] that has a target.
        span: The number of leads.
        group_size: The number of columns that get weights of their own.
        prior: [regressor], the weights without any data.

    Returns:
        [fold + 1, column of the group, lead, regressor]: without each fold, then with all folds.
    """
    shared = at_origin.view(FOLDS, -1, group_size, at_origin.shape[1]).transpose(1, 2).contiguous()
    shared_gram = shared.mT @ shared

    def moments_at(leads: Tensor) -> Tensor:
        """[lead, fold, column of the group, regressor + 1, regressor + 1]."""
        own, observed = table_at(leads)
        own = own.unflatten(2, (FOLDS, -1, group_size)).permute(2, 4, 0, 1, 3).contiguous()
        cross = (own.flatten(2, 3) @ shared).unflatten(2, own.shape[2:4]).movedim(2, 0)
        lower = torch.cat([cross, (own @ own.mT).movedim(2, 0)], 4)
        # Few instances lack a target, so it is quicker to subtract those than to sum the others.
        gaps = 1 - observed.unflatten(1, (FOLDS, -1, group_size)).transpose(2, 3)
        rows = gaps.amax((0, 1, 2)).nonzero()[:, 0]
        some = shared.index_select(2, rows)
        lacking = [(some * gap[..., None]).mT @ some for gap in gaps.index_select(3, rows)]
        upper = torch.cat([shared_gram - torch.stack(lacking), cross.mT], 4)
        return torch.cat([upper, lower], 3).double()

    def shrunk(moments: Tensor, towards: Tensor, penalty: float | None) -> tuple[Tensor, float]:
        penalty = best_penalty(moments, towards) if penalty is None else penalty
        return solve(moments, towards, penalty), penalty

    some_leads = torch.linspace(0, span - 1, min(span, _POOLED_LEADS)).round().long()
    pooled = moments_at(some_leads).sum(0).sum(1, keepdim=True)
    overall, _ = shrunk(pooled, prior.double().expand(1, 1, -1), None)
    weights = []
    lead_penalty = column_penalty = None
    for leads in torch.arange(span).split(_LEADS_AT_ONCE):
        for lead, moments in zip(leads.tolist(), moments_at(leads), strict=True):
            # The best penalty changes slowly with the lead, so it is sought at steps 1, 2, 4, 8, …
            if (lead + 1).bit_count() == 1:
                lead_penalty = column_penalty = None
            weight, lead_penalty = shrunk(moments.sum(1, keepdim=True), overall, lead_penalty)
            if group_size > 1:
                weight, column_penalty = shrunk(moments, weight, column_penalty)
            weights.append(weight.float())
    return torch.stack(weights, 2)


def solve(moments: Tensor, prior: Tensor, penalty: float) -> Tensor:
    """w = (XᵀX + D)⁻¹ (Xᵀy + D · prior), where D is `penalty` times the diagonal of XᵀX.

    Moments [fold, column, regressor + 1, regressor + 1] → weights [fold + 1, column, regressor].
    """
    total = moments.sum(0, keepdim=True)
    moments = torch.cat([total - moments, total])
    gram, cross = moments[..., :-1, :-1], moments[..., :-1, -1]
    ridge = penalty * total.diagonal(dim1=-2, dim2=-1)[..., :-1].clamp(min=0) + 1e-8
    return torch.linalg.solve(gram + ridge.diag_embed(), cross + ridge * prior)


def best_penalty(moments: Tensor, prior: Tensor) -> float:
    """The one with the least squared error on the held-out folds; the largest in a tie."""

    def held_out_error(penalty: float) -> float:
        weight = pad(solve(moments, prior, penalty)[:-1], (0, 1), value=-1.0)  # X w − y
        errors = torch.einsum("fgi,fgij,fgj->g", weight, moments, weight)
        return float(errors.clamp_min(1e-12).log().sum())  # so that each column counts alike

    return min(reversed(_PENALTIES), key=held_out_error)
