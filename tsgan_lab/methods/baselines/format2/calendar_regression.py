"""The calendar regression of formats 1 and 2: least squares on all terms at once."""

from dataclasses import replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import Shape
from tsgan_lab.methods.baselines.ridge import calendar_regression
from tsgan_lab.methods.baselines.ridge.backfitting import _leave_each_out
from tsgan_lab.methods.baselines.ridge.calendar_regression import _CHUNK, _FEW_COLUMNS

_FOLDS = 8
_MOST_ROWS = 32_000  # bounds the time and the memory
_PENALTIES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 1e-1, 1.0, 1e3)  # per row
_GAP_ROUNDS = 6


class CalendarRegression(calendar_regression.CalendarRegression):
    @staticmethod
    def _useful(pairs: Tensor, shape: Shape) -> Tensor:
        return pairs[0] >= 0  # all of them

    """Centred terms take the place of the bias, and each column has one penalty."""

    centre: Tensor  # [term], the training means

    def __init__(self, shape: Shape) -> None:
        super().__init__(replace(shape, yearly=()))
        del self.bias
        self.register_buffer("centre", torch.zeros(len(self.weight)))

    def forward(self, features: Tensor) -> Tensor:
        return self._apply_weight(features, self.weight)

    def fit(self, features: Tensor, values: Tensor, mask: Tensor) -> Tensor:
        """Fit centred `values` [row, column]. Returns each row's fit without its block of time.

        Later stages learn from that, so they rely on the profile no more than new rows warrant.
        """
        if len(self.weight) == 0:
            return torch.zeros_like(values)
        self.bounds = torch.stack([features.amin(0), features.amax(0)])
        # A random subset, because a stride could fall in step with a season.
        rows = torch.randperm(len(values), generator=torch.Generator().manual_seed(0))[:_MOST_ROWS]
        rows = rows.sort().values.to(values.device)
        lags, usable = self._whitening(mask)
        sizes = torch.bincount(rows * _FOLDS // len(values), minlength=_FOLDS).tolist()
        sums = [self._terms(chunk).sum(0) for chunk in features[rows].split(_CHUNK)]
        self.centre = torch.stack(sums).sum(0) / len(rows)
        terms = [self._centred_terms(f) for f in features[rows].split(sizes)]
        targets = values[rows]
        for lag, share in lags.items():
            earlier = (rows - lag).clamp_min(0)
            targets = targets - share * values[earlier]
            for block, block_features in zip(terms, features[earlier].split(sizes), strict=True):
                block.sub_(self._centred_terms(block_features), alpha=share)
        weights = _cross_fit(terms, targets.split(sizes), usable[rows].split(sizes))
        self.weight = weights[-1].clone()
        fold_of_row = torch.arange(len(values)) * _FOLDS // len(values)
        blocks = features.split(torch.bincount(fold_of_row, minlength=_FOLDS).tolist())
        return torch.cat([self._apply_weight(*pair) for pair in zip(blocks, weights, strict=False)])

    def _apply_weight(self, features: Tensor, weight: Tensor) -> Tensor:
        if weight.shape[1] > _FEW_COLUMNS:
            return torch.cat([self._centred_terms(f) @ weight for f in features.split(_CHUNK)])
        return super()._apply_weight(features, weight) - self.centre @ weight

    def _centred_terms(self, features: Tensor) -> Tensor:
        return self._terms(features).sub_(self.centre)


def _cross_fit(
    terms: list[Tensor], values: tuple[Tensor, ...], masks: tuple[Tensor, ...]
) -> Tensor:
    """Weights [fold + 1, term, column]: without each fold in turn, then with all of them.

    Columns share one factorisation. So rows that are empty everywhere are dropped, and other gaps
    take the fit's own values, which converges to least squares on the observed cells alone.
    """
    nonempty = [mask.any(1) for mask in masks]
    terms = [x if keep.all() else x[keep] for x, keep in zip(terms, nonempty, strict=True)]
    masks = tuple(mask[keep] for mask, keep in zip(masks, nonempty, strict=True))
    targets = [y[keep] * mask for y, keep, mask in zip(values, nonempty, masks, strict=True)]
    grams = torch.stack([x.T @ x for x in terms]).double()
    eigenvalues, basis = torch.linalg.eigh(_leave_each_out(grams))
    eigenvalues, basis = eigenvalues.clamp_min(0).float(), basis.float()
    penalties = eigenvalues.new_tensor(_PENALTIES) * max(1, sum(map(len, terms)))

    def rotated_moments() -> Tensor:
        moments = torch.stack([x.T @ y for x, y in zip(terms, targets, strict=True)])
        return basis.mT @ _leave_each_out(moments)

    def solve(moments: Tensor, penalty: Tensor) -> Tensor:
        return basis @ (moments / (eigenvalues[..., None] + penalty))

    def held_out_error(weights: Tensor) -> Tensor:
        folds = zip(terms, targets, masks, weights, strict=False)
        return torch.stack([((x @ w - y) * m).square().sum(0) for x, y, m, w in folds]).sum(0)

    moments = rotated_moments()
    errors = torch.stack([held_out_error(solve(moments, penalty)) for penalty in penalties])
    chosen = penalties[errors.argmin(0)]
    weights = solve(moments, chosen)
    for _ in range(0 if all(mask.all() for mask in masks) else _GAP_ROUNDS):
        targets = [
            y.where(m, x @ weights[-1]) for x, y, m in zip(terms, targets, masks, strict=True)
        ]
        weights = solve(rotated_moments(), chosen)
    return weights
