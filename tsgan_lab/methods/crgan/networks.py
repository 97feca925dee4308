"""CR-GAN's networks (Yeo, Li and Gifford 2022, figure 1 and appendix A).

Generator and critic each read the true history with their own recurrent layers. A feed-forward head
turns the generator's state and noise of the data's dimension into a next row; another scores a
candidate beside the critic's state, which the candidate never enters. Two options depart from it:

- `output="error"`: the head draws only the error around the Gaussian RNN's mean, in units of its
  sd. It then has the shape of the noise to learn, and not the dynamics as well.
- `feedback`: the share of each drawn error that a path reads back. Observation noise does not move
  the hidden system, but a net that filters it passes some on, and its long fans grow too wide.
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
from tsgan_lab.methods.crgan.gaussian_rnn import GaussianRNN
from tsgan_lab.methods.crgan.recurrence import Cell, Recurrence, affordable_width
from tsgan_lab.randomness import normal, stream

_FEWEST_WINDOWS = 20  # of validation rows; with fewer, their coverage is mostly chance


class _Head(nn.Module):
    """Two hidden layers on [state, row]. The state's part is computed once for all draws."""

    def __init__(self, hidden: int, columns: int, width: int, outputs: int, leak: float) -> None:
        super().__init__()
        self.on_state = nn.Linear(hidden, width)
        self.on_row = nn.Linear(columns, width)
        self.middle = nn.Linear(width, width)
        self.output = nn.Linear(width, outputs)
        self.activation = nn.LeakyReLU(leak, inplace=True)
        with torch.no_grad():  # detail across the row, such as two peaks, is the slowest to learn
            self.on_row.weight *= 2
            self.on_state.weight *= 0.3

    def forward(self, state: Tensor, rows: Tensor) -> Tensor:
        mixed = self.activation(self.on_row(rows) + self.on_state(state))
        return self.output(self.activation(self.middle(mixed)))


@GENERATORS.register("crgan")
class CRGANGenerator(GaussianRNN):
    """The paper's output is "sigmoid", for data scaled to [0, 1]; "linear" is that unbounded.

    "range" is the sigmoid stretched over the training range: the paper's generator for data on any
    scale. Standardised rows train much faster than rows in [0, 1], whose sd is small.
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
    ) -> None:
        super().__init__(shape, cell, hidden, layers, increments=output == "error")
        self.output = output
        self.head = _Head(self.hidden, shape.columns, head, shape.columns, leak=0.0)
        # Only the error's centre separates what is fed back from what is not.
        self.fits_feedback = feedback == "auto" and output == "error"
        self.register_buffer("feedback", torch.tensor(1.0 if feedback == "auto" else feedback))
        if output == "error":  # it starts as the Gaussian RNN
            self.mixing = nn.Parameter(torch.eye(shape.columns))
            with torch.no_grad():
                self.head.output.weight *= 0.1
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
        drawn = self.head(hidden, noise)
        if self.output == "error":
            return mean + sd * (noise @ self.mixing + drawn)
        if self.output == "range":
            return torch.addcmul(self.limits[0], self.limits[1] - self.limits[0], drawn.sigmoid())
        return drawn.sigmoid() if self.output == "sigmoid" else drawn

    def fed_back(self, state: Tensor, row: Tensor) -> Tensor:
        return torch.lerp(self.unpack(state)[0], row, self.feedback)

    def calibrate(self, series: Series, first: int) -> None:
        """Lower the feedback until the fans on the validation rows are no longer too wide."""
        self._fit_feedback(series, first, needs_evidence=True)

    def recalibrate(self, series: Series, first: int) -> None:
        # Fans look too wide on rows that a net has learnt, so these rows cannot be the evidence.
        if self.feedback < 1:
            self._fit_feedback(series, first, needs_evidence=False)

    def _fit_feedback(self, series: Series, first: int, needs_evidence: bool) -> None:
        horizon = self.shape.horizon
        first = max(first, self.context)
        independent = (len(series) - first) // horizon
        if not self.fits_feedback or horizon == 1 or independent < _FEWEST_WINDOWS:
            return
        count = min(3 * independent, max(_FEWEST_WINDOWS, 500 // self.shape.columns))
        origins = torch.linspace(first, len(series) - horizon, count).long()
        batch = series.batch(origins.to(series.values.device), self.context, horizon)
        fallback = 1.0 if needs_evidence else float(self.feedback)

        def excess(feedback: float) -> Tensor:
            self.feedback.fill_(feedback)
            return _excess_coverage(self, batch)

        @cache
        def mean_excess(feedback: float) -> float:
            return float(excess(feedback).mean())

        full = excess(1.0)
        error = full.std() / math.sqrt(min(independent, len(full)))
        if not full.mean() > (3 * error if needs_evidence else 0):
            return
        # If none is low enough, the fans are too wide for some other reason.
        low = next((share for share in (0.75, 0.5, 0.25) if mean_excess(share) <= 0), None)
        if low is None:
            self.feedback.fill_(fallback)
            return
        from scipy.optimize import brentq  # slow to import, and loading a model does not need it

        self.feedback.fill_(brentq(mean_excess, low, low + 0.25, xtol=0.005))


def _excess_coverage(model: Sampler, batch: Batch) -> Tensor:
    """Per origin, how much more than they should the 60 % to 90 % intervals cover, on average."""
    paths = model.sample(batch.history, batch.target.shape[1], 19, stream(0))
    # For a perfect sampler, the truth's rank among 19 paths is uniform on 0, …, 19.
    from_middle = ((paths < batch.target).sum(0) - 9.5).abs()
    excess = sum((from_middle < half).float() - half / 10 for half in (6, 7, 8, 9)) / 4
    observed = batch.mask.sum((1, 2))
    return ((excess * batch.mask).sum((1, 2)) / observed)[observed > 0]


@CRITICS.register("crgan")
class CRGANCritic(StepCritic):
    def __init__(
        self,
        shape: Shape,
        cell: Cell,
        hidden: PositiveInt | None,
        layers: PositiveInt,
        head: PositiveInt,
    ) -> None:
        super().__init__()
        hidden = hidden or affordable_width(shape) // 2
        self.recurrence = Recurrence(shape.columns, cell, hidden, layers, increments=False)
        self.head = _Head(hidden, shape.columns, head, 1, leak=0.2)
        self.regression = nn.Linear(hidden, shape.columns)  # for pre-training alone

    def encode(self, values: Tensor, keep: int) -> Tensor:
        return self.recurrence(values)[0][:, -keep:]

    def score(self, state: Tensor, candidate: Tensor) -> Tensor:
        return self.head(state, candidate)[..., 0]
