"""ForGAN's generator and critic (Korn and Ramadani 2025, section 2.5).

The paper's networks have `increments=False`, `carry_state=False`, `head=0` and
`conditions=False`. `model=forgan` departs from all four:

- `increments`: the networks also read each row's scaled change, and the generator outputs a change.
  A smooth series moves little beside its level, so a network that outputs levels spends its
  capacity on copying the last one.
- `carry_state`: a path carries the recurrent state forward, at the cost of one cell a step. The
  paper reads its sliding window afresh at every step.
- `head`: the critic scores the candidate with an MLP, which can tell small errors apart.
- `conditions`: both networks read the calendar, covariates and seasonal lags, without which they
  cannot know that tomorrow is a Sunday. x is then the residual of `inference/conditions.py`.
"""

from itertools import pairwise
from typing import Literal

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import linear

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.conditional import ConditionalGenerator
from tsgan_lab.inference.conditions import FreeRun, zero_linear
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.inference.recurrence import is_faster, read
from tsgan_lab.inference.sampler import StepCritic
from tsgan_lab.randomness import normal

Cell = Literal["gru", "lstm"]


class _RecurrentLayer(nn.Module):
    """A GRU or LSTM that reads x(t), or with `increments` [x(t), (x(t) - x(t - 1)) / step_size].

    Its memory is one tensor: h for a GRU, and the concatenation [h, c] for an LSTM.
    """

    step_size: Tensor  # [column]: the root mean square change per row; 1 without `increments`

    def __init__(self, columns: int, cell: Cell, hidden: int, increments: bool) -> None:
        super().__init__()
        self.hidden = hidden
        self.increments = increments
        self.inputs = columns * (2 if increments else 1)
        layer = nn.GRU if cell == "gru" else nn.LSTM
        self.rnn = layer(self.inputs, hidden, batch_first=True)
        self.register_buffer("step_size", torch.ones(columns))

    def initialise(self, train: Series) -> None:
        if self.increments:
            self.step_size = train.step_size()

    def features(self, rows: Tensor, previous: Tensor) -> Tensor:
        if not self.increments:
            return rows
        return torch.cat([rows, (rows - previous) / self.step_size], -1)

    def _sequence(self, values: Tensor) -> Tensor:
        return self.features(values, torch.cat([values[:, :1], values[:, :-1]], 1))

    def states(self, values: Tensor, keep: int) -> Tensor:
        """h after each of the last `keep` rows: [batch, keep, hidden]."""
        if keep == 1:
            return self.memory(values)[:, None, : self.hidden]
        return read(self.rnn, self._sequence(values))[0][:, -keep:]

    def memory(self, values: Tensor) -> Tensor:
        """The memory after the last row of `values` [batch, time, column]."""
        sequence = self._sequence(values)
        if isinstance(self.rnn, nn.LSTM):
            return torch.cat(self.rnn(sequence)[1], -1)[0]
        if values.device.type != "cpu" or is_faster(values):
            return read(self.rnn, sequence)[1][0]
        # On a CPU, nn.GRU is this same loop, but builds the gates of all rows at once: 1.4× slower.
        memory, weights = values.new_zeros(len(values), self.hidden), self.rnn.all_weights[0]
        for row in sequence.transpose(0, 1).contiguous():
            memory = torch.gru_cell(row, memory, *weights)
        return memory

    def advance(self, memory: Tensor, row: Tensor, previous: Tensor) -> Tensor:
        """The memory [n, …] after reading one more `row` [n, column], which follows `previous`."""
        inputs, weights = self.features(row, previous), self.rnn.all_weights[0]
        if isinstance(self.rnn, nn.GRU):
            return torch.gru_cell(inputs, memory, *weights)
        return torch.cat(torch.lstm_cell(inputs, memory.chunk(2, -1), *weights), -1)


@GENERATORS.register("forgan")
class ForGANGenerator(ConditionalGenerator):
    """Draws the next row from the window's recurrent state and noise (section 2.5.1).

        h        = RNN(x(t - context + 1), …, x(t))     [hidden]
        z        ~ N(0, I)                              [noise]
        u        = output(ReLU(mix([h, z])))            [column]
        x(t + 1) = u, or with `increments` x(t) + step_size · u

    `mix` and `output` are linear layers; `mix` is as wide as its input. With the conditions c,
    a linear map of c joins `mix`, and one of [h, c] joins u.

    Args:
        shape: The sizes of the data.
        cell: The kind of recurrent layer.
        hidden: The size of h.
        noise: The size of z.
        increments: Whether it reads and outputs scaled changes.
        carry_state: Whether a path carries h forward, or rereads its last `context` rows.
        conditions: Whether it reads the calendar, covariates and seasonal lags.
        bounded: Whether a path reads its own rows back clipped to the range of the training rows
            and its history, as MTGAN's does. The rows that it returns are not clipped.

    Raises:
        TsganError: Both `conditions` and `bounded` are on.
    """

    limits: Tensor  # [2, column]: the lowest and the highest training value, if `bounded`

    def __init__(
        self,
        shape: Shape,
        cell: Cell,
        hidden: PositiveInt,
        noise: PositiveInt,
        increments: bool,
        carry_state: bool,
        conditions: bool = False,
        bounded: bool = False,
    ) -> None:
        if conditions and bounded:
            raise TsganError(
                "model.generator.bounded clips values, but with model.generator.conditions a path "
                "reads back residuals. Set one of the two to false."
            )
        super().__init__(shape, conditions=conditions)
        self.carry_state, self.bounded = carry_state, bounded
        if bounded:
            self.register_buffer("limits", torch.zeros(2, shape.columns))
        self.reader = _RecurrentLayer(shape.columns, cell, hidden, increments)
        self.mix = nn.Linear(hidden + noise, hidden + noise)
        self.output = nn.Linear(hidden + noise, shape.columns)
        if width := self.conditions.width:
            self.mix_conditions = nn.Linear(width, hidden + noise, bias=False)
            self.skip = zero_linear(hidden + width, shape.columns)

    def initialise(self, train: Series) -> None:
        super().initialise(train)
        self.reader.initialise(train)
        if self.bounded:
            self.limits = torch.stack(train.values.aminmax(dim=0))

    def error_scale(self) -> Tensor:
        return self.reader.step_size

    def encode(self, values: Tensor, keep: int) -> Tensor:
        """[h, x(t)] after each of the last `keep` rows: [batch, keep, hidden + column]."""
        return torch.cat([self.reader.states(values, keep), values[:, -keep:]], -1)

    def draw(self, state: Tensor, draws: int, rng: torch.Generator) -> Tensor:
        hidden = self.reader.hidden
        h, last, c = state.split([hidden, self.shape.columns, self.conditions.width], -1)
        # mix([h, z]) is split in two, so that the part for h is computed once for all draws.
        on_state, on_noise = self.mix.weight[:, :hidden], self.mix.weight[:, hidden:]
        noise = normal((draws, *state.shape[:-1], on_noise.shape[1]), state, rng)
        shared = linear(h, on_state, self.mix.bias)
        if self.conditions.width:
            shared = shared + self.mix_conditions(c)
        output = self.output((linear(noise, on_noise) + shared).relu_())
        if self.conditions.width:
            output = output + self.skip(torch.cat([h, c], -1))
        if self.reader.increments:
            return last + self.reader.step_size * output
        return output

    def roll_out(self, run: FreeRun, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        window, c, hidden = run.start.residuals, run.start.conditions[:, 0], self.reader.hidden
        memory, last = self.reader.memory(window), window[:, -1]
        first = self.draw(torch.cat([memory[:, :hidden], last, c], -1), paths, rng)
        if horizon == 1:
            return first[:, :, None]
        rows = [first.flatten(0, 1)]  # each [path * batch, column]
        fed_back = []  # the same rows, as the path reads them
        memory, last = memory.repeat(paths, 1), last.repeat(paths, 1)
        limits = self._range(window, paths) if self.bounded else None
        for step in range(1, horizon):
            row = rows[-1] if limits is None else rows[-1].clamp(*limits)
            fed_back.append(row)
            if self.carry_state:
                memory = self.reader.advance(memory, row, last)
            else:
                memory = self._reread(window[:, step:], fed_back[-window.shape[1] :], paths)
            last, c = row, run.after(row)
            rows.append(self.draw(torch.cat([memory[:, :hidden], last, c], -1), 1, rng)[0])
        return torch.stack(rows, 1).unflatten(0, (paths, -1))

    def _range(self, window: Tensor, paths: int) -> tuple[Tensor, Tensor]:
        """The extremes of `window` and the training rows together, each [path * batch, column]."""
        limits = self.limits.expand(len(window), -1, -1)
        lowest, highest = torch.cat([window, limits], 1).aminmax(dim=1)
        return lowest.repeat(paths, 1), highest.repeat(paths, 1)

    def _reread(self, true: Tensor, drawn: list[Tensor], paths: int) -> Tensor:
        """The memory after a window of `true` and then `drawn` rows. Paths share the true part."""
        if not true.shape[1]:
            return self.reader.memory(torch.stack(drawn, 1))
        memory = self.reader.memory(true).repeat(paths, 1)
        for previous, row in pairwise([true[:, -1].repeat(paths, 1), *drawn]):
            memory = self.reader.advance(memory, row, previous)
        return memory

    def floats_per_path(self, horizon: int) -> int:
        rereads = horizon > 1 and not self.carry_state
        window = self.window * (2 * self.reader.hidden + 3 * self.shape.columns) if rereads else 0
        return super().floats_per_path(horizon) + window


@CRITICS.register("forgan")
class ForGANCritic(StepCritic):
    """Scores a candidate y for the row after a window (section 2.5.2).

        head = 0:  score = linear(RNN(…, x(t), y))       the paper's critic, before its sigmoid
        head > 0:  score = MLP([RNN(…, x(t)), y])        with `increments`, y's scaled change too

    The state after the window is computed once, for the real and the fake candidate alike. If the
    generator has conditions, the linear layer or the MLP reads them too.

    Args:
        shape: The sizes of the data.
        cell: The kind of recurrent layer.
        hidden: The size of its state.
        increments: Whether it also reads scaled changes.
        head: The width of the MLP's two hidden layers, or 0.
    """

    def __init__(
        self, shape: Shape, cell: Cell, hidden: PositiveInt, increments: bool, head: NonNegativeInt
    ) -> None:
        super().__init__()
        self.columns, self.width = shape.columns, shape.conditions
        self.recurrent = head == 0
        self.reader = _RecurrentLayer(shape.columns, cell, hidden, increments)
        self.output: nn.Module = nn.Linear(hidden + self.width, 1)
        if head:
            self.output = nn.Sequential(
                nn.Linear(hidden + self.reader.inputs + self.width, head),
                nn.LeakyReLU(0.2),
                nn.Linear(head, head),
                nn.LeakyReLU(0.2),
                nn.Linear(head, 1),
            )

    def initialise(self, train: Series) -> None:
        self.reader.initialise(train)

    def encode(self, values: Tensor, keep: int) -> Tensor:
        """[memory, x(t)] after each of the last `keep` rows; for an MLP head, [h, x(t)]."""
        if self.recurrent and isinstance(self.reader.rnn, nn.LSTM):
            # nn.LSTM returns only its last cell state, and `score` needs one for every target.
            first = values.shape[1] - keep + 1
            memories = [self.reader.memory(values[:, :first])]
            for t in range(first, values.shape[1]):
                memories.append(self.reader.advance(memories[-1], values[:, t], values[:, t - 1]))
            memory = torch.stack(memories, 1)
        else:
            memory = self.reader.states(values, keep)
        return torch.cat([memory, values[:, -keep:]], -1)

    def join_conditions(self, state: Tensor, conditions: Tensor) -> Tensor:
        return torch.cat([state, conditions], -1)

    def score(self, state: Tensor, candidate: Tensor) -> Tensor:
        state = state.expand(len(candidate), *state.shape).flatten(0, 2)
        memory, last, c = state.split(
            [state.shape[1] - self.columns - self.width, self.columns, self.width], 1
        )
        rows = candidate.flatten(0, 2)
        if self.recurrent:
            summary = self.reader.advance(memory, rows, last)[:, : self.reader.hidden]
        else:
            summary = torch.cat([memory, self.reader.features(rows, last)], -1)
        return self.output(torch.cat([summary, c], -1)).view(candidate.shape[:-1])
