"""The rival of Yeo, Li and Gifford 2022: a recurrent network with independent Gaussian noise.

CR-GAN's generator is this network with another `draw`. `increments` departs from the paper: the
mean is the last row plus a change, since a smooth series moves little beside its level.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.conditional import ConditionalGenerator
from tsgan_lab.inference.conditions import FreeRun, zero_linear
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.crgan.recurrence import Cell, Recurrence, default_width
from tsgan_lab.randomness import normal

# In units of `step_size`. Without this floor, the likelihood of a constant stretch has no maximum.
_MIN_SD = 0.01
_CONDITION_GAIN = 0.3  # slows the conditions' many weights to the pace of the others
_MOST_LOG_FACTOR = 2.0  # the conditions change the sd at most sevenfold


@GENERATORS.register("gaussian_rnn")
class GaussianRNN(ConditionalGenerator):
    """Draws each column of the next row from a normal distribution.

        h        = RNN(…, x(t))                             [hidden]
        a, b     = moments(h)                               [column] each
        mean     = a, or with `increments` x(t) + step_size · a
        sd       = step_size · (softplus(b) + 0.01)
        x(t + 1) = mean + sd · z,  z ~ N(0, I)

    `moments` is a linear layer; with `increments` it is an MLP that also reads x(t). `encode`
    returns [mean, sd, h] as one tensor, which `unpack` splits. With the conditions c, x is the
    residual of `inference/conditions.py`; h gains a linear map of c, and an MLP of that h and a
    linear map of [h, c] correct the mean and the log sd.

    Args:
        shape: The sizes of the data.
        cell: The kind of recurrent layer.
        hidden: The size of h; None for `default_width`.
        layers: The number of recurrent layers.
        increments: Whether it reads and outputs scaled changes.
        conditions: Whether it reads the calendar, covariates and seasonal lags.
    """

    limits: Tensor  # [2, column]: the lowest and the highest training value

    def __init__(
        self,
        shape: Shape,
        cell: Cell,
        hidden: PositiveInt | None,
        layers: PositiveInt,
        increments: bool,
        conditions: bool = False,
    ) -> None:
        super().__init__(shape, conditions=conditions)
        columns = shape.columns
        self.hidden = hidden = hidden or default_width(shape)
        self.recurrence = Recurrence(columns, cell, hidden, layers, increments)
        self.moments: nn.Module = nn.Linear(hidden, 2 * columns)
        if increments:
            self.moments = nn.Sequential(
                nn.Linear(hidden + columns, hidden), nn.SiLU(), nn.Linear(hidden, 2 * columns)
            )
        self.register_buffer("limits", torch.tensor([[-torch.inf], [torch.inf]]).repeat(1, columns))
        if width := self.conditions.width:
            self.mix_conditions = nn.Linear(width, hidden)
            self.correction = zero_linear(2 * hidden + width, 2 * columns)

    def initialise(self, train: Series) -> None:
        super().initialise(train)
        self.recurrence.initialise(train)
        self.limits = torch.stack(train.values.aminmax(dim=0))

    def error_scale(self) -> Tensor:
        return self.recurrence.step_size

    def _state(self, hidden: Tensor, last: Tensor) -> Tensor:
        unit = self.recurrence.step_size
        if self.recurrence.increments:
            # Bounded inputs give bounded changes, so that no free run can grow exponentially.
            level = last.clamp(*self.limits)
            change, spread = self.moments(torch.cat([hidden, level], -1)).chunk(2, -1)
            mean = last + unit * change
        else:
            mean, spread = self.moments(hidden).chunk(2, -1)
        return torch.cat([mean, unit * (softplus(spread) + _MIN_SD), hidden], -1)

    def unpack(self, state: Tensor) -> tuple[Tensor, ...]:
        """Split a state into the next row's mean, its sd, and h."""
        return state.split([self.shape.columns, self.shape.columns, self.hidden], -1)

    def encode(self, values: Tensor, keep: int) -> Tensor:
        return self._state(self.recurrence(values)[0][:, -keep:], values[:, -keep:])

    def join_conditions(self, state: Tensor, conditions: Tensor) -> Tensor:
        if not self.conditions.width:
            return state
        mean, sd, hidden = self.unpack(state)
        mixed = hidden + _CONDITION_GAIN * self.mix_conditions(conditions)
        inputs = torch.cat([hidden, silu(mixed), conditions], -1)
        change, log_factor = (_CONDITION_GAIN * self.correction(inputs)).chunk(2, -1)
        mean = mean + self.recurrence.step_size * change
        return torch.cat([mean, sd * log_factor.tanh().mul(_MOST_LOG_FACTOR).exp(), mixed], -1)

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        mean, sd, _ = self.unpack(state)
        return mean + sd * normal((draws, *mean.shape), mean, rng)

    def fed_back(self, state: Tensor, row: Tensor) -> Tensor:
        """The row that the recurrent layers read next, after `row` was drawn from `state`."""
        return row

    def roll_out(self, run: FreeRun, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        """Read the history once, then carry the state along all paths at once (appendix C)."""
        hidden, memory = self.recurrence(run.start.residuals)
        last = run.start.residuals[:, -1]
        state = self.join_conditions(self._state(hidden[:, -1], last), run.start.conditions[:, 0])
        if horizon == 1:
            return self.draw(state, paths, rng)[:, :, None]
        state, last = state.repeat(paths, 1), last.repeat(paths, 1)
        memory = [tuple(part.repeat(paths, 1) for part in layer) for layer in memory]
        # Allocated once, since small results between large temporaries would fragment the heap.
        rows = last.new_empty(horizon, *last.shape)
        for step in range(horizon):
            rows[step] = row = self.draw(state, 1, rng)[0]
            if step + 1 == horizon:
                break
            previous, last = last, self.fed_back(state, row)
            hidden, memory = self.recurrence.advance(memory, last, previous)
            state = self.join_conditions(self._state(hidden, last), run.after(last))
        return rows.transpose(0, 1).unflatten(0, (paths, -1))

    def floats_per_path(self, horizon: int) -> int:
        return super().floats_per_path(horizon) + 12 * self.hidden * self.recurrence.rnn.num_layers
