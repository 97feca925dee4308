"""A robust ridge regression of each column on the calendar and the covariates known in advance."""

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.methods.baselines.ridge.backfitting import FOLDS, backfit
from tsgan_lab.randomness import stream

_INTERACTING = 48  # later features enter alone, which bounds the number of products
_MOST_ROWS, _CHUNK = 32_000, 4096  # these bound the time and the memory
_MAIN_EFFECT = 3.0  # scales single features up, so that they are shrunk less than products
_LAG_ONE, _LAG_SEASON = 0.6, 0.5  # the assumed autocorrelations of the errors
_LEAST_SEASONS = 8  # for the seasonal filter, which costs one season of rows
_LEAST_FILTERED = 0.7  # of the observed cells; gaps that cost more switch the filter off
_LEAST_COVER = 0.6  # a column that has fewer of the rows with a value is fitted alone
_FEW_COLUMNS = 8
_WEEK, _COVARIATES, _YEAR = range(3)  # the groups of terms; a product joins its later factor's
_BLOCKS = 4 * FOLDS  # of time, from which the folds are made


class CalendarRegression(nn.Module):
    """y(t) ≈ b + 3 Σ_i w_i f_i(t) + Σ_{i ≤ j} w_ij f_i(t) f_j(t), for features f.

    The products give each kind of day and each time of year its own daily shape, and let a
    covariate act along a curve. The terms form three groups, each of which must help out of sample
    (`backfitting.py`): the day and the week; those with a covariate; and those with the year.
    """

    weight: Tensor  # [term, column]: the features, then their products
    bias: Tensor  # [column]: makes the mean 0 over the column's training rows
    bounds: Tensor  # [2, feature], the training range
    pairs: Tensor  # [2, product]: i and j

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.season = shape.seasons[0] if shape.seasons else 0
        interacting = min(shape.known, _INTERACTING)
        pairs = torch.triu_indices(interacting, interacting)
        pairs = pairs[:, self._useful(pairs, shape)]
        group = torch.where(torch.arange(shape.known) < shape.calendar, _WEEK, _COVARIATES)
        group[list(shape.yearly)] = _YEAR
        group = torch.cat([group, group[pairs].amax(0)])
        self.groups = {n: (group == n).nonzero()[:, 0] for n in group.unique().tolist()}
        self.register_buffer("pairs", pairs, persistent=False)
        self.register_buffer("weight", torch.zeros(len(group), shape.columns))
        self.register_buffer("bias", torch.zeros(shape.columns))
        self.register_buffer("bounds", torch.zeros(2, shape.known))

    @staticmethod
    def _useful(pairs: Tensor, shape: Shape) -> Tensor:
        """A product of two attributes is constant within a member, whose mean is taken off."""
        return pairs[0] < shape.known - shape.attributes

    def forward(self, features: Tensor) -> Tensor:
        """[row, feature] → [row, column]."""
        return self._apply_weight(features, self.weight) + self.bias

    def fit(self, features: Tensor, values: Tensor, mask: Tensor) -> Tensor:
        """Fit centred `values` [row, column]. Returns each row's fit without its block of time.

        Later stages learn from that, so they rely on the profile no more than new rows warrant.
        """
        held_out = torch.zeros_like(values)
        if len(self.weight) == 0 or not mask.any():
            return held_out
        self.bounds = torch.stack([features.amin(0), features.amax(0)])
        self.weight, self.bias = torch.zeros_like(self.weight), torch.zeros_like(self.bias)
        sparse = mask.sum(0) < _LEAST_COVER * mask.any(1).sum()
        for columns in [(~sparse).nonzero()[:, 0], *sparse.nonzero()]:
            if mask[:, columns].any():
                own = values[:, columns], mask[:, columns]
                fit = self._fit_columns(features, *own)
                self.weight[:, columns], self.bias[columns], held_out[:, columns] = fit
        return held_out

    def _fit_columns(
        self, features: Tensor, values: Tensor, mask: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The weight, the bias and the held-out fit of columns that share most of their rows."""
        filled = mask.any(1)
        block_of_row = ((filled.cumsum(0) - 1).clamp(min=0) * _BLOCKS) // int(filled.sum())
        # A random subset, because a stride could fall in step with a season.
        order = torch.randperm(int(filled.sum()), generator=stream(0))[:_MOST_ROWS]
        rows = filled.nonzero()[order.sort().values, 0]
        terms, targets = self._terms(features[rows]), values[rows]
        centre = terms.mean(0)
        lags, usable = self._whitening(mask)
        for lag, share in lags.items():
            earlier = (rows - lag).clamp_min(0)
            targets = targets - share * values[earlier]
            for block, some in zip(terms.split(_CHUNK), earlier.split(_CHUNK), strict=True):
                block.sub_(self._terms(features[some]), alpha=share)
        terms -= (1 - sum(lags.values())) * centre
        kept = usable[rows].any(1)
        by_group = [terms[:, group][kept] for group in self.groups.values()]
        rows, blocks = rows[kept], torch.arange(_BLOCKS)
        # A season must show again in another stretch of time. A covariate may have come into use
        # only lately, so its folds take turns.
        folds = [
            blocks % FOLDS if n == _COVARIATES else blocks * FOLDS // _BLOCKS for n in self.groups
        ]
        fitted = backfit(
            by_group, targets[kept], usable[rows], [f[block_of_row[rows]] for f in folds]
        )
        weights = terms.new_zeros(_BLOCKS + 1, terms.shape[1], values.shape[1])  # last: all rows
        for group, by_fold, fold in zip(self.groups.values(), fitted, folds, strict=True):
            weights[:, group] = torch.cat([by_fold[fold], by_fold[-1:]])
        biases = -centre @ weights
        parts = features.split(block_of_row.bincount(minlength=_BLOCKS).tolist())
        fits = [
            self._apply_weight(x, w) + b for x, w, b in zip(parts, weights, biases, strict=False)
        ]
        return weights[-1], biases[-1], torch.cat(fits)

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
            return torch.cat([self._terms(chunk) @ weight for chunk in features.split(_CHUNK)])
        # For a few columns, a quadratic form is much cheaper than writing out every product.
        form = weight.new_zeros(known, weight.shape[1], known)
        form[self.pairs[0], :, self.pairs[1]] = weight[known:]
        parts = []
        for chunk in features.split(_CHUNK):
            bounded = chunk.clamp(*self.bounds)
            half = (bounded @ form.flatten(1)).view(len(chunk), weight.shape[1], known)
            parts.append((half * bounded[:, None]).sum(2) + _MAIN_EFFECT * chunk @ weight[:known])
        return torch.cat(parts)

    def _terms(self, features: Tensor) -> Tensor:
        # Outside the training range a covariate goes on along a line, not a parabola.
        bounded = features.clamp(*self.bounds).T.contiguous()
        return torch.cat(
            [_MAIN_EFFECT * features.T, bounded[self.pairs[0]] * bounded[self.pairs[1]]]
        ).T
