"""Fit groups of terms in turn, by Huber's loss, and keep those that help out of sample."""

import torch
from torch import Tensor

FOLDS = 8
_PENALTIES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 1e-1, 1.0)  # per row
_JITTER = 1e-8  # per row, and far below the least penalty
_ROUNDS = 4
_HUBER_LEVEL = 0.9  # the largest tenth of the residuals count no more than the next
_LEAST_T_STATISTIC = 1.0  # of a group's gain over the folds


def backfit(
    groups: list[Tensor], values: Tensor, mask: Tensor, folds: list[Tensor]
) -> list[Tensor]:
    """Ridge weights for each group: [fold + 1, term, column], without each fold and then with all.

    Each round fits every group to what the others leave. Its targets are Huber's pseudo-values,
    fit + clip(residual), with a residual of 0 in the gaps. So all columns and all rounds share one
    factorisation.

    Args:
        groups: The centred terms of each group, [row, term].
        values: [row, column].
        mask: [row, column], True where observed.
        folds: For each group, the fold of each row, from 0 to `FOLDS` − 1.
    """
    ridges = [_CrossValidatedRidge(*pair) for pair in zip(groups, folds, strict=True)]
    fits, weights = values.new_zeros(len(groups), *values.shape), [values] * len(groups)
    for turn in range(_ROUNDS):
        for number, ridge in enumerate(ridges):
            residuals = (values - fits.sum(0)) * mask
            limit = residuals.abs().where(mask, torch.nan).nanquantile(_HUBER_LEVEL, 0)
            left = fits[number] + residuals
            targets = fits[number] + residuals.clamp(-limit, limit) if turn else left
            weights[number] = ridge.fit(targets, left, mask, limit)
            fits[number] = groups[number] @ weights[number][-1]
    return weights


class _CrossValidatedRidge:
    def __init__(self, terms: Tensor, folds: Tensor) -> None:
        self.order, self.sizes = (
            folds.argsort(stable=True),
            folds.bincount(minlength=FOLDS).tolist(),
        )
        self.blocks = blocks = terms[self.order].split(self.sizes)
        grams = torch.stack([block.T @ block for block in blocks]).double()
        # LAPACK can fail on many equal eigenvalues, as terms that are always 0 give.
        jitter = torch.linspace(0, _JITTER * len(terms), terms.shape[1]).diag()
        eigenvalues, basis = torch.linalg.eigh(_leave_each_out(grams) + jitter)
        self.eigenvalues, self.basis = eigenvalues.clamp_min(0).float()[..., None], basis.float()

    def fit(self, targets: Tensor, values: Tensor, mask: Tensor, limit: Tensor) -> Tensor:
        """Fit `targets`, with the penalty that best predicts held-out `values` by Huber's loss.

        A column's weights are 0 unless its gain over no fit exceeds the gain's standard error.
        """
        targets, values, mask = (table[self.order] for table in (targets, values, mask))
        pairs = zip(self.blocks, targets.split(self.sizes), strict=True)
        moments = self.basis.mT @ _leave_each_out(torch.stack([x.T @ y for x, y in pairs]))
        penalties = targets.new_tensor(_PENALTIES) * max(1, len(targets))

        def solve(penalty: Tensor) -> Tensor:
            return self.basis @ (moments / (self.eigenvalues + penalty))

        def losses(weights: Tensor) -> Tensor:
            """[fold, column]."""
            fits = torch.cat([x @ w for x, w in zip(self.blocks, weights, strict=False)])
            errors = (fits - values).abs_().mul_(mask)
            inner = errors.minimum(limit)
            cells = inner * (errors - inner / 2)
            return torch.stack([fold.sum(0) for fold in cells.split(self.sizes)])

        gains = losses(torch.zeros_like(moments)) - torch.stack(
            [losses(solve(p)) for p in penalties]
        )
        sd, mean = torch.std_mean(gains, 1)
        sure_gain = mean - _LEAST_T_STATISTIC * sd / FOLDS**0.5
        best = mean.where(sure_gain > 0, -torch.inf).argmax(0)
        return solve(penalties[best]) * (sure_gain.amax(0) > 0)


def _leave_each_out(parts: Tensor) -> Tensor:
    total = parts.sum(0, keepdim=True)
    return torch.cat([total - parts, total])
