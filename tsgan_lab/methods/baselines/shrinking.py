"""One ridge regression per lead, shrunk towards one for all leads, and that towards a rule."""

from collections.abc import Callable

import torch
from torch import Tensor

from tsgan_lab.methods.baselines.ridge import FOLDS, best_penalty, solve

_POOLED_LEADS = 8
_AT_ONCE = 8


def fit_leads(
    shared: Tensor,
    own_at: Callable[[Tensor], tuple[Tensor, Tensor]],
    span: int,
    groups: int,
    rule: Tensor,
) -> Tensor:
    """Weights [fold + 1, group, lead, regressor]: without each fold, then with all of them.

    `shared` [case, regressor] serves every lead. `own_at(leads)` gives [lead, regressor + target,
    case], and 1 for each [lead, case] that has a target. Cases come in order of time, with each
    origin's `groups` side by side. `rule` are the weights that are believed without any data.
    """
    shared = shared.view(FOLDS, -1, groups, shared.shape[1]).transpose(1, 2).contiguous()
    whole = shared.mT @ shared

    def moments_at(leads: Tensor) -> Tensor:
        """[lead, fold, group, column, column]."""
        own, seen = own_at(leads)
        own = own.unflatten(2, (FOLDS, -1, groups)).permute(2, 4, 0, 1, 3).contiguous()
        cross = (own.flatten(2, 3) @ shared).unflatten(2, own.shape[2:4]).movedim(2, 0)
        lower = torch.cat([cross, (own @ own.mT).movedim(2, 0)], 4)
        # Few cases lack a target, so it is quicker to take those out than to sum the others.
        gaps = 1 - seen.unflatten(1, (FOLDS, -1, groups)).transpose(2, 3)
        rows = gaps.amax((0, 1, 2)).nonzero()[:, 0]
        some = shared.index_select(2, rows)
        lacking = [(some * gap[..., None]).mT @ some for gap in gaps.index_select(3, rows)]
        upper = torch.cat([whole - torch.stack(lacking), cross.mT], 4)
        return torch.cat([upper, lower], 3).double()

    def shrunk(moments: Tensor, prior: Tensor, penalty: float | None) -> tuple[Tensor, float]:
        penalty = best_penalty(moments, prior) if penalty is None else penalty
        return solve(moments, prior, penalty), penalty

    some = torch.linspace(0, span - 1, min(span, _POOLED_LEADS)).round().long()
    everything = moments_at(some).sum(0).sum(1, keepdim=True)
    overall, _ = shrunk(everything, rule.double().expand(1, 1, -1), None)
    weights = []
    pooled_penalty = own_penalty = None
    for leads in torch.arange(span).split(_AT_ONCE):
        for lead, moments in zip(leads.tolist(), moments_at(leads), strict=True):
            # The best penalty changes slowly with the lead, so it is sought at 1, 2, 4, 8, …
            if (lead + 1).bit_count() == 1:
                pooled_penalty = own_penalty = None
            weight, pooled_penalty = shrunk(moments.sum(1, keepdim=True), overall, pooled_penalty)
            if groups > 1:
                weight, own_penalty = shrunk(moments, weight, own_penalty)
            weights.append(weight.float())
    return torch.stack(weights, 2)
