"""CR-GAN's networks (Yeo, Li and Gifford 2022, section 2.3.1, figure 1 and appendix A).

Generator and critic each read the true history with their own recurrent layers, and end in a
feed-forward head. Four options of the generator depart from the paper:

- `output="error"`: the head draws only the error around the Gaussian RNN's mean, in units of its
  sd. It then has only the shape of the noise to learn, and not the dynamics as well.
- `noise="empirical"`: the noise already has the shape of the real errors (`error_quantiles.py`).
- `feedback`: a path reads back only this share of each drawn error. Observation noise does not move
  the hidden system, but a network that filters it passes some on at every step, and its long-range
  intervals grow too wide.
- `conditions`: both networks read the calendar, covariates and seasonal lags.
"""

import math
from functools import cache
from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Batch, Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.inference.sampler import Sampler, StepCritic
from tsgan_lab.methods.crgan.error_quantiles import ErrorQuantiles
from tsgan_lab.methods.crgan.gaussian_rnn import GaussianRNN
from tsgan_lab.methods.crgan.recurrence import Cell, Recurrence, default_width
from tsgan_lab.randomness import normal, stream

# Factors on the default initial weights, chosen by trial. Detail across the row, such as two peaks,
# is the slowest to learn, so a head starts with more weight on the row than on the state.
_ROW_GAIN, _STATE_GAIN = 2, 0.3
_ERROR_GAIN = 0.1  # on the head's output, so that output="error" starts close to the Gaussian RNN

# For feedback="auto":
_MIN_WINDOWS = 20  # disjoint validation horizons; with fewer, their coverage is mostly chance
_MAX_SERIES = 500  # origins × columns; limits the cost
_STANDARD_ERRORS = 3  # by which coverage must be too high before the feedback is lowered
_FEEDBACK_GRID, _FEEDBACK_STEP = (0.75, 0.5, 0.25), 0.25  # brackets for the root search


class _Head(nn.Module):
    """An MLP with two hidden layers on [state, row]. All draws share the state's part."""

    def __init__(self, hidden: int, columns: int, width: int, outputs: int, leak: float) -> None:
        super().__init__()
        self.on_state = nn.Linear(hidden, width)
        self.on_row = nn.Linear(columns, width)
        self.middle = nn.Linear(width, width)
        self.output = nn.Linear(width, outputs)
        self.activation = nn.LeakyReLU(leak, inplace=True)
        with torch.no_grad():
            self.on_row.weight *= _ROW_GAIN
            self.on_state.weight *= _STATE_GAIN

    def forward(self, state: Tensor, rows: Tensor) -> Tensor:
        mixed = self.activation(self.on_row(rows) + self.on_state(state))
        return self.output(self.activation(self.middle(mixed)))


@GENERATORS.register("crgan")
class CRGANGenerator(GaussianRNN):
    """Draws the next row from the recurrent state h and noise z ~ N(0, I) of the data's dimension.

    With u = head(h, z), the next row is, by `output`:

        "sigmoid"  σ(u)                          the paper's, for data scaled to [0, 1]
        "range"    low + (high - low) · σ(u)     the same over the training range
        "linear"   u
        "error"    mean + sd · (z @ mixing + u)  with the mean and sd of `GaussianRNN`

    "range" lets the paper's generator train on standardised rows, which is much faster than on rows
    in [0, 1], whose sd is small.

    Args:
        shape: The sizes of the data.
        cell: The kind of recurrent layer.
        hidden: The size of h; None for `default_width`.
        layers: The number of recurrent layers.
        head: The width of the head's hidden layers.
        output: See above.
        feedback: A path reads back mean + feedback · (draw - mean). "auto" fits it on the
            validation rows. A value below 1 needs `output="error"`.
        conditions: As in `GaussianRNN`.
        noise: With `output="error"`, "empirical" gives each column of z the distribution of the
            standardised errors that pre-training leaves.
    """

    feedback: Tensor

    def __init__(
        self,
        shape: Shape,
        cell: Cell,
        hidden: PositiveInt | None,
        layers: PositiveInt,
        head: PositiveInt,
        output: Literal["error", "linear", "sigmoid", "range"],
        feedback: Annotated[float, Field(ge=0, le=1)] | Literal["auto"],
        conditions: bool = False,
        noise: Literal["normal", "empirical"] = "normal",
    ) -> None:
        super().__init__(shape, cell, hidden, layers, output == "error", conditions)
        self.output = output
        self.head = _Head(self.hidden, shape.columns, head, shape.columns, leak=0.0)
        # The other outputs have no mean to shrink a draw towards.
        self.fits_feedback = feedback == "auto" and output == "error"
        self.register_buffer("feedback", torch.tensor(1.0 if feedback == "auto" else feedback))
        empirical = noise == "empirical" and output == "error"
        self.error_quantiles = ErrorQuantiles(shape.columns) if empirical else None
        if output == "error":
            self.mixing = nn.Parameter(torch.eye(shape.columns))
            with torch.no_grad():
                self.head.output.weight *= _ERROR_GAIN
                self.head.output.bias.zero_()
        elif self.feedback != 1:
            raise TsganError(
                f"model.generator.feedback={feedback} needs model.generator.output=error. "
                "Set that, or leave the feedback at 1."
            )

    def initialise(self, train: Series) -> None:
        super().initialise(train)
        if self.output == "sigmoid" and (self.limits - 0.5).abs().max() > 0.501:
            raise TsganError(
                "A sigmoid output stays within [0, 1], and the training values do not. "
                "Set model.generator.output=range, or 'model.transforms=[{name:min_max}]'."
            )

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        mean, sd, hidden = self.unpack(state)
        noise = normal((draws, *mean.shape), mean, rng)
        if self.error_quantiles is not None:
            noise = self.error_quantiles(noise)
        drawn = self.head(hidden, noise)
        if self.output == "error":
            return mean + sd * (noise @ self.mixing + drawn)
        if self.output == "range":
            low, high = self.limits
            return torch.addcmul(low, high - low, drawn.sigmoid())
        return drawn.sigmoid() if self.output == "sigmoid" else drawn

    def fed_back(self, state: Tensor, row: Tensor) -> Tensor:
        mean, _, _ = self.unpack(state)
        return torch.lerp(mean, row, self.feedback)

    def calibrate(self, series: Series, first: int) -> None:
        """Lower the feedback until the intervals on the validation rows are no longer too wide."""
        self._fit_feedback(series, first, needs_evidence=True)

    def recalibrate(self, series: Series, first: int) -> None:
        # Intervals look too wide on rows that the network has trained on. So such rows may adjust a
        # feedback that held-out rows have lowered, but may not lower it from 1.
        if self.feedback < 1:
            self._fit_feedback(series, first, needs_evidence=False)

    def _fit_feedback(self, series: Series, first: int, needs_evidence: bool) -> None:
        """Find the feedback at which `_excess_coverage` is 0 on the rows from `first`.

        With `needs_evidence`, it stays at 1 unless the excess there is statistically significant.
        """
        horizon = self.shape.horizon
        first = max(first, self.window)
        independent = (len(series) - first) // horizon
        if not self.fits_feedback or horizon == 1 or independent < _MIN_WINDOWS:
            return
        count = min(3 * independent, max(_MIN_WINDOWS, _MAX_SERIES // self.shape.columns))
        origins = torch.linspace(first, len(series) - horizon, count).long()
        batch = series.batch(origins.to(series.values.device), self.context, horizon)
        fallback = 1.0 if needs_evidence else float(self.feedback)

        def excess(feedback: float) -> Tensor:
            self.feedback.fill_(feedback)
            return _excess_coverage(self, batch)

        @cache
        def mean_excess(feedback: float) -> float:
            return float(excess(feedback).mean())

        at_one = excess(1.0)
        standard_error = at_one.std() / math.sqrt(min(independent, len(at_one)))
        if not at_one.mean() > (_STANDARD_ERRORS * standard_error if needs_evidence else 0):
            return
        low = next((share for share in _FEEDBACK_GRID if mean_excess(share) <= 0), None)
        if low is None:  # the intervals are too wide for some other reason
            self.feedback.fill_(fallback)
            return
        from scipy.optimize import brentq  # slow to import, and loading a model does not need it

        self.feedback.fill_(brentq(mean_excess, low, low + _FEEDBACK_STEP, xtol=0.005))


def _excess_coverage(model: Sampler, batch: Batch) -> Tensor:
    """Per origin, coverage minus its nominal level, averaged over the 60 to 90 % intervals."""
    paths = model.sample(batch.history, batch.target.shape[1], 19, stream(0))
    # For a perfect sampler, the truth's rank among 19 paths is uniform on 0, …, 19. So it lies
    # within `half` of the middle rank, 9.5, with probability half / 10.
    from_middle = ((paths < batch.target).sum(0) - 9.5).abs()
    excess = sum((from_middle < half).float() - half / 10 for half in (6, 7, 8, 9)) / 4
    observed = batch.mask.sum((1, 2))
    return ((excess * batch.mask).sum((1, 2)) / observed)[observed > 0]


@CRITICS.register("crgan")
class CRGANCritic(StepCritic):
    """Scores a candidate y as head(RNN(…, x(t)), y). The candidate never enters the recurrence.

    If the generator has conditions, the head reads them too.

    Args:
        shape: The sizes of the data.
        cell: The kind of recurrent layer.
        hidden: The size of its state; None for half of `default_width`.
        layers: The number of recurrent layers.
        head: The width of the head's hidden layers.
    """

    def __init__(
        self,
        shape: Shape,
        cell: Cell,
        hidden: PositiveInt | None,
        layers: PositiveInt,
        head: PositiveInt,
    ) -> None:
        super().__init__()
        hidden = hidden or default_width(shape) // 2
        self.recurrence = Recurrence(shape.columns, cell, hidden, layers, increments=False)
        self.head = _Head(hidden + shape.conditions, shape.columns, head, 1, leak=0.2)
        self.regression = nn.Linear(hidden, shape.columns)  # used only in pre-training

    def encode(self, values: Tensor, keep: int) -> Tensor:
        return self.recurrence(values)[0][:, -keep:]

    def join_conditions(self, state: Tensor, conditions: Tensor) -> Tensor:
        return torch.cat([state, conditions], -1)

    def score(self, state: Tensor, candidate: Tensor) -> Tensor:
        return self.head(state, candidate)[..., 0]
