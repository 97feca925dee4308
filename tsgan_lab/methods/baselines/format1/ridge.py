"""One ridge regression per lead time, with penalties from cross-validation over blocks of time."""

import torch
from torch import Tensor

from tsgan_lab.methods.baselines.format1.lags import FEW_COLUMNS, Cases, Lags
from tsgan_lab.methods.baselines.format2.hierarchical_ridge import FOLDS, best_penalty, solve

CASES_TIMES_LEADS = 1_500_000  # bounds the time of a fit
MOST_CASES = 60_000


def fold_of(origins: Tensor, usable: Tensor) -> Tensor:
    """The block of `usable` origins to which each origin belongs."""
    return torch.searchsorted(usable, origins) * FOLDS // len(usable)


def fit_ridge(lags: Lags, series: Cases, usable: Tensor, rng: torch.Generator) -> Tensor:
    """Weights [fold + 1, group, lead, regressor]: without each fold, then with all of them.

    All columns are pooled first. If they are few, each is then a group that is shrunk towards the
    pooled weights; otherwise there is one group.
    """
    cases, groups = _choose_cases(lags, series, usable, rng)
    at_origin = lags.at_origin(cases)
    weights = []
    pooled_penalty = own_penalty = 0.0
    for lead in torch.arange(lags.span, device=usable.device)[:, None]:
        target = cases.value(lead) - lags.carried(cases, lead)
        table = torch.cat([at_origin, lags.at_leads(cases, lead)[:, 0], target], 1)
        table = table.mul_(cases.observed(lead)).view(FOLDS, groups, -1, table.shape[1])
        moments = (table.mT @ table).double()
        pooled = moments.sum(1, keepdim=True)
        # The best penalty changes slowly with the lead, so it is sought at 1, 2, 4, 8, …
        search = (int(lead) + 1).bit_count() == 1
        zero = torch.zeros_like(pooled[:1, :, 0, 1:])
        if search:
            pooled_penalty = best_penalty(pooled, zero)
        weight = solve(pooled, zero, pooled_penalty)
        if groups > 1:
            if search:
                own_penalty = best_penalty(moments, weight)
            weight = solve(moments, weight, own_penalty)
        weights.append(weight.float())
    return torch.stack(weights, 2)


def _choose_cases(
    lags: Lags, series: Cases, usable: Tensor, rng: torch.Generator
) -> tuple[Cases, int]:
    """Equally many cases for each fold and group, in that order."""
    columns = series.values.shape[1]
    groups = columns if columns <= FEW_COLUMNS else 1
    pool = columns // groups
    budget = min(MOST_CASES, CASES_TIMES_LEADS // lags.span) // (FOLDS * groups)
    per_fold = max(1, len(usable) // FOLDS)
    picks = torch.stack(
        [_stratified(per_fold * pool, max(budget, 250), rng) for _ in range(FOLDS * groups)]
    ).view(FOLDS, groups, -1)
    places = picks // pool + (torch.arange(FOLDS) * len(usable) // FOLDS)[:, None, None]
    column = picks % pool + torch.arange(groups)[:, None]
    return series.at(usable[places.flatten()], column.flatten().to(usable.device)), groups


def _stratified(count: int, most: int, rng: torch.Generator) -> Tensor:
    if count <= most:
        return torch.arange(count)
    # One from each of `most` equal stretches: evenly spread, yet in step with no season.
    jitter = torch.rand(most, generator=rng, dtype=torch.float64)
    return ((torch.arange(most) + jitter) * (count / most)).long().clamp_max(count - 1)
