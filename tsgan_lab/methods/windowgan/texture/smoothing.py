"""Smooth columns, such as a slow or filtered sensor's, are modelled through a rough version.

    z_t = Σ_j φ_j z_(t−j) + (1 − Σ_j φ_j) v_t

φ is a damped autoregression of the moves of z, so v is about as rough as ordinary data. The rest of
the backbone learns v. Its small errors, such as the noise in a regime's daily shape, would be kinks
in z; this filter smooths them out. For any other column φ = 0, and v = z.
"""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.numerics import FittedBuffers, group_means, ridge

_LAGS = 4
_DAMPING = 0.9  # φ_j is multiplied by this to the j-th, so the filter soon forgets how it began
_MIN_CORRELATION = 0.6  # between one move and the next, beyond the season's, in a smooth column
_MIN_ROWS = 100
_RIDGE = 1e-8


class Smoothing(FittedBuffers):
    weights: Tensor  # φ [lag, column], from lag 1 on

    @property
    def is_used(self) -> bool:
        return bool(self.weights.any())

    def fit(self, scores: Tensor, usable: Tensor, ages: Tensor, phases: Tensor) -> None:
        """Fit to the `usable` cells of scores [row, column], with their ages and phases [row]."""
        pairs = usable & usable.roll(1, 0) & (ages > 0)[:, None]
        moves = scores - scores.roll(1, 0)
        moves = moves - group_means(moves, pairs, phases, int(phases.max()) + 1)[phases]
        self.weights = torch.zeros(_LAGS, scores.shape[1])
        for column in range(scores.shape[1] if len(scores) > _MIN_ROWS else 0):
            complete = pairs[:, column].unfold(0, _LAGS + 1, 1).all(1)
            runs = moves[:, column].unfold(0, _LAGS + 1, 1)[complete].flip(1)  # the latest first
            if len(runs) >= _MIN_ROWS and runs[:, :2].T.corrcoef()[0, 1] > _MIN_CORRELATION:
                slopes = ridge(runs[:, 1:], runs[:, :1], _RIDGE)[:, 0]
                self.weights[:, column] = slopes * _DAMPING ** torch.arange(1, _LAGS + 1)

    def sharpen(
        self, scores: Tensor, known: Tensor, ages: Tensor, from_birth: bool
    ) -> tuple[Tensor, Tensor]:
        """v of scores z […, row, column], and where it is exact. Elsewhere it is given as z.

        `ages` […, row] counts the rows since the series began. If it is modelled `from_birth`, it
        is taken to have rested at its first value before; otherwise those rows are unknown.
        """
        rows, ages = torch.arange(scores.shape[-2], device=ages.device), ages.clamp(min=0)
        exact, pull = known & ((ages >= _LAGS) | from_birth)[..., None], torch.zeros_like(scores)
        for lag, weights in enumerate(self.weights, 1):
            earlier = (rows - ages.clamp(max=lag)).clamp(min=0)[..., None].expand_as(scores)
            pull += weights * (scores - scores.gather(-2, earlier))
            exact = exact & known.gather(-2, earlier)
        sharp = scores + exact * pull / (1 - self.weights.sum(0))
        return sharp, exact | ~self.weights.any(0)

    def smooth(self, sharp: Tensor, before: Tensor) -> Tensor:
        """z of v [path, step, column], after the rows of z in `before`, which may be only one."""
        if not self.is_used:
            return sharp
        rows = [before[:, 0]] * _LAGS + list(before[:, -_LAGS:].unbind(1))
        for row in sharp.unbind(1):
            lags = torch.stack(rows[: -_LAGS - 1 : -1], 1)
            rows.append(row + (self.weights * (lags - row[:, None])).sum(1))
        return torch.stack(rows[-sharp.shape[1] :], 1)
