"""The recurrent layers that read the history for CR-GAN's generator, its critic and its rival."""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.recurrence import read

Cell = Literal["gru", "lstm"]
Memory = list[tuple[Tensor, ...]]  # per layer: (h,) for a GRU, (h, c) for an LSTM


def default_width(shape: Shape) -> int:
    """About √(training values) / 8, as a multiple of 4 from 8 to 32.

    A short series gets a small state, so that it is not memorised. The rule was chosen by trial.
    """
    return min(32, max(8, 4 * round(math.sqrt(shape.train_rows * shape.columns) / 32)))


class Recurrence(nn.Module):
    """GRU or LSTM layers that read x(t), or with `increments` [x(t), Δx(t) / step_size]."""

    step_size: Tensor  # [column]: the root mean square of Δx(t) = x(t) - x(t - 1)

    def __init__(
        self, columns: int, cell: Cell, hidden: int, layers: int, increments: bool
    ) -> None:
        super().__init__()
        self.increments = increments
        kind = nn.GRU if cell == "gru" else nn.LSTM
        self.rnn = kind(columns * (2 if increments else 1), hidden, layers, batch_first=True)
        self.register_buffer("step_size", torch.ones(columns))

    def initialise(self, train: Series) -> None:
        self.step_size = train.step_size()

    def _inputs(self, rows: Tensor, previous: Tensor) -> Tensor:
        return (
            torch.cat([rows, (rows - previous) / self.step_size], -1) if self.increments else rows
        )

    def forward(self, values: Tensor) -> tuple[Tensor, Memory]:
        """The top layer's state after each row, [batch, time, hidden], and the final memory."""
        previous = torch.cat([values[:, :1], values[:, :-1]], 1)
        states, final = read(self.rnn, self._inputs(values, previous))
        return states, list(zip(*(final if isinstance(final, tuple) else [final]), strict=True))

    def advance(self, memory: Memory, row: Tensor, previous: Tensor) -> tuple[Tensor, Memory]:
        """As `forward`, for one more row [batch, column]."""
        state = self._inputs(row, previous)
        updated: Memory = []
        for layer, weights in zip(memory, self.rnn.all_weights, strict=True):
            if isinstance(self.rnn, nn.GRU):
                updated.append((torch.gru_cell(state, layer[0], *weights),))
            else:
                updated.append(torch.lstm_cell(state, layer, *weights))
            state = updated[-1][0]
        return state, updated
