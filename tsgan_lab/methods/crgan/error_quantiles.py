"""The quantile function that turns normal scores into errors of the real shape.

An MLP can open a wide gap between two peaks only with large weights. These also bend its output
within each peak, and wherever that output is flat, the density has a spike. So the shape that all
rows share is read from the real errors, and the MLP learns only departures from it.
"""

import numpy as np
import torch
from scipy.stats import norm
from torch import Tensor, nn

# Normal scores from −5 to 5. A step holds at most 0.4 % of the draws, so no more fall in a gap.
_LAST_SCORE, _SPACING = 5.0, 0.01
_SCORES = np.linspace(-_LAST_SCORE, _LAST_SCORE, round(2 * _LAST_SCORE / _SPACING) + 1)
_MIN_ROWS = 100  # with fewer, a column's errors stay normal
_TAIL_ROWS = 4  # beyond the quantile that leaves this many, Q goes on at a normal's slope
_STANDARD_ERRORS = 3  # by which a quantile must miss Q before it gets a knot of its own


class ErrorQuantiles(nn.Module):
    """Q(z) = F⁻¹(Φ(z)) for each column, where F is the distribution of its standardised errors.

    Q is piecewise linear. It is the identity until `fit` is called.
    """

    table: Tensor  # [score, column]

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.register_buffer("table", torch.tensor(_SCORES).float()[:, None].repeat(1, columns))

    def fit(self, errors: Tensor, rows: Tensor) -> None:
        """Fit to `errors` [draw, column], NaN in gaps, drawn from `rows` [column] distinct rows."""
        for column, drawn in enumerate(errors.T.cpu().double().numpy()):
            finite = drawn[np.isfinite(drawn)]
            count = min(len(finite), int(rows[column]))
            if count >= _MIN_ROWS:
                self.table[:, column] = torch.tensor(_smoothed_quantiles(finite, count)).float()

    def forward(self, scores: Tensor) -> Tensor:
        """Normal scores [..., column] → errors of the same shape."""
        position = (scores.float().flatten(0, -2) + _LAST_SCORE) / _SPACING
        below = position.clamp(0, len(self.table) - 2).long()
        low, high = self.table.gather(0, below), self.table.gather(0, below + 1)
        return torch.lerp(low, high, position - below).reshape(scores.shape)


def _smoothed_quantiles(errors: np.ndarray, count: int) -> np.ndarray:
    """Q at `_SCORES`, with only as many knots as `count` independent errors give evidence for.

    From a line between the two tails, the quantile that Q misses most becomes a knot, until none is
    missed by more than its sampling error allows. As a normal score z at the level u = Φ(z), that
    error is √(u (1 − u) / count) / φ(z). So normal errors get about a straight line.
    """
    scores = _SCORES[np.abs(_SCORES) <= norm.isf(_TAIL_ROWS / count)]
    levels = norm.cdf(scores)
    quantiles = np.quantile(errors, levels)
    standard_error = np.sqrt(levels * (1 - levels) / count) / norm.pdf(scores)
    is_knot = np.abs(scores) > scores[-1] - _SPACING / 2
    while True:
        fitted = np.interp(quantiles, quantiles[is_knot], scores[is_knot])
        miss = np.where(is_knot, 0, np.abs(fitted - scores) / standard_error)
        if miss.max() <= _STANDARD_ERRORS:
            break
        is_knot[miss.argmax()] = True
    beyond = _SCORES - _SCORES.clip(scores[0], scores[-1])
    return np.interp(_SCORES, scores[is_knot], quantiles[is_knot]) + beyond
