"""A ridge regression of each column on the calendar and the covariates known in advance."""

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape

_INTERACTING = 48  # later features enter alone, which bounds the number of products
_FOLDS = 8
_MOST_ROWS, _CHUNK = 32_000, 4096  # these bound the time and the memory
_PENALTIES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 1e-1, 1.0, 1e3)  # per row
_MAIN_EFFECT = 3.0  # scales single features up, so that they are shrunk less than products
_LAG_ONE, _LAG_SEASON = 0.6, 0.5  # the assumed autocorrelations of the errors
_LEAST_SEASONS = 8  # for the seasonal filter, which costs one season of rows
_LEAST_FILTERED = 0.7  # of the observed cells; gaps that cost more switch the filter off
_FEW_COLUMNS = 8
_GAP_ROUNDS = 6


class CalendarRegression(nn.Module):
    """y(t) ≈ 3 Σ_i w_i f_i(t) + Σ_{i ≤ j} w_ij f_i(t) f_j(t), for centred terms of features f.

    The products give each kind of day and each time of year its own daily shape, and let a
    covariate act along a curve. Cross-validation over blocks of time sets each column's penalty.
    """

    weight: Tensor  # [term, column]: the features, then their products
    centre: Tensor  # [term], the training means
    bounds: Tensor  # [2, feature], the training range
    pairs: Tensor  # [2, product]: i and j

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.season = shape.seasons[0] if shape.seasons else 0
        interacting = min(shape.known, _INTERACTING)
        self.register_buffer("pairs", torch.triu_indices(interacting, interacting), False)
        terms = shape.known + self.pairs.shape[1]
        self.register_buffer("weight", torch.zeros(terms, shape.columns))
        self.register_buffer("centre", torch.zeros(terms))
        self.register_buffer("bounds", torch.zeros(2, shape.known))

    def forward(self, features: Tensor) -> Tensor:
        """[row, feature] → [row, column]."""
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

    def _whitening(self, mask: Tensor) -> tuple[dict[int, float], Tensor]:
        """The filter (1 − 0.6 B)(1 − 0.5 B^season), as shares of earlier rows to subtract by lag.

        Also returns the cells whose earlier rows are observed. Errors move slowly and the daily
        shape fast. Filtering both sides, as generalised least squares would, lets one penalty keep
        the shape's detail without fitting the level's noise.
        """
        lags = {1: _LAG_ONE}
        if 1 < self.season < len(mask) // _LEAST_SEASONS:
            lags |= {self.season: _LAG_SEASON, self.season + 1: -_LAG_ONE * _LAG_SEASON}
        usable = mask.clone()
        for lag in lags:
            usable[:lag] = False
            usable[lag:] &= mask[:-lag]
        return (lags, usable) if usable.sum() >= _LEAST_FILTERED * mask.sum() else ({}, mask)

    def _apply_weight(self, features: Tensor, weight: Tensor) -> Tensor:
        known = features.shape[1]
        if weight.shape[1] > _FEW_COLUMNS:
            return torch.cat([self._centred_terms(f) @ weight for f in features.split(_CHUNK)])
        # For a few columns, a quadratic form is much cheaper than writing out every product.
        form = weight.new_zeros(known, weight.shape[1], known)
        form[self.pairs[0], :, self.pairs[1]] = weight[known:]
        parts = []
        for chunk in features.split(_CHUNK):
            bounded = chunk.clamp(*self.bounds)
            half = (bounded @ form.flatten(1)).view(len(chunk), weight.shape[1], known)
            parts.append((half * bounded[:, None]).sum(2) + _MAIN_EFFECT * chunk @ weight[:known])
        return torch.cat(parts) - self.centre @ weight

    def _centred_terms(self, features: Tensor) -> Tensor:
        return self._terms(features).sub_(self.centre)

    def _terms(self, features: Tensor) -> Tensor:
        # Outside the training range a covariate goes on along a line, not a parabola.
        bounded = features.clamp(*self.bounds).T.contiguous()
        return torch.cat(
            [_MAIN_EFFECT * features.T, bounded[self.pairs[0]] * bounded[self.pairs[1]]]
        ).T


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


def _leave_each_out(parts: Tensor) -> Tensor:
    total = parts.sum(0, keepdim=True)
    return torch.cat([total - parts, total])
