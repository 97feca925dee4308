"""What a row is drawn given: the member's attributes, the row's place, and the past."""

from dataclasses import dataclass

import numpy as np

from tsgan_lab.data.collection import MAX_LEVELS
from tsgan_lab.data.members.columns import DAY, Column
from tsgan_lab.data.members.schema import Schema

_DECAYS = (0.0, 0.7, 0.93)  # of the moving averages: the last value, about 3 rows, and about 14
SUMMARIES = len(_DECAYS) + 1  # the last of them is the mean of all earlier rows
_MARKED_ROWS = (1, 2, 3)  # each has a flag, since first visits often keep a schedule of their own
_CYCLES = DAY * np.array([1, 7, 365.2425])  # seconds
PLACE, ATTRIBUTE, TIME = -1, -2, -3  # what an input is about, if not about the cell of that number


def described(column: Column, values: np.ndarray) -> list[np.ndarray]:
    """A value as inputs: a flag for each common level, or a score; and a flag for a gap.

    A gap is NaN in all but its own flag. A date also has its phase in the day, week and year.
    """
    gaps = np.isnan(values)
    if column.levels is not None:
        inputs = [np.where(gaps, np.nan, values == level) for level in column.levels[:MAX_LEVELS]]
    else:
        assert column.scale is not None
        inputs = [column.scale.level(values)]
    if column.type.is_date:
        angles = [2 * np.pi * values / cycle for cycle in _CYCLES if cycle > column.tick]
        inputs += [wave(angle) for angle in angles for wave in (np.sin, np.cos)]
        if column.tick < 7 * DAY:
            inputs += [np.where(gaps, np.nan, values // DAY % 7 == day) for day in range(7)]
    return [*inputs, gaps] if column.has_gaps else inputs


def signals(column: Column, values: np.ndarray, previous: np.ndarray) -> list[np.ndarray]:
    """What is remembered of a cell: its value, whether it stayed, and how far it moved."""
    move = values - previous
    inputs = [*described(column, values), np.where(np.isnan(move), np.nan, move == 0)]
    if (scale := column.scale) is not None:
        if scale.changes is None:
            move = scale.level(values) - scale.level(previous)
        else:
            move = np.where(abs(move) > 0, scale.score(values, previous), np.nan)
            inputs.append(move)
        inputs.append(np.sqrt(abs(move)))  # the root is nearly normal, and nearly linear in logs
    return inputs


@dataclass
class Memory:
    """Running summaries of each member's signals, [member, signal, summary], which skip gaps.

    A moving average is Σ dᵏ s_{t−k} / Σ dᵏ. The mean is Σ s / (n + 1), so that one value counts
    for less than many.
    """

    sums: np.ndarray
    weights: np.ndarray

    @classmethod
    def empty(cls, members: int, signals: int) -> "Memory":
        sums, weights = np.zeros((2, members, signals, SUMMARIES), np.float32)
        weights[..., -1] = 1
        return cls(sums, weights)

    def read(self, members: np.ndarray) -> np.ndarray:
        """[member, signal × summary]."""
        return (self.sums[members] / self.weights[members].clip(1)).reshape(len(members), -1)

    def add(self, members: np.ndarray, signals: np.ndarray) -> None:
        observed = ~np.isnan(signals[..., None])
        decays = np.where(observed, np.array([*_DECAYS, 1], np.float32), np.float32(1))
        self.sums[members] = decays * self.sums[members] + np.nan_to_num(signals[..., None])
        self.weights[members] = decays * self.weights[members] + observed


class Inputs:
    """The inputs that are known before a row's first cell is drawn, from `cells` [row, cell]."""

    def __init__(self, schema: Schema) -> None:
        self.schema, self.layout = schema, schema.layout
        example = np.ones((1, self.layout.width))
        # For each input, the cell that it is about.
        self.about_known = [about for about, _ in self._known(example)]
        self.about_signals = [about for about, _ in self._signals(example)]

    def known(self, cells: np.ndarray) -> np.ndarray:
        """[row, input]: the attributes, and the row's place in its member."""
        return np.nan_to_num(_stacked(self._known(cells), len(cells)))

    def signals(self, cells: np.ndarray) -> np.ndarray:
        """[row, signal], for `Memory.add`."""
        return _stacked(self._signals(cells), len(cells))

    def remembered(self, cells: np.ndarray) -> np.ndarray:
        """[row, signal × summary]: what `Memory` reads before each row of whole members."""
        members, signals = self.layout.members(cells), self.signals(cells)
        memory = Memory.empty(members[-1] + 1, signals.shape[1])
        read = np.empty((len(cells), signals.shape[1] * SUMMARIES), np.float32)
        row = cells[:, self.layout.row].astype(int)
        for rows in np.split(np.argsort(row, kind="stable"), np.bincount(row).cumsum()[:-1]):
            read[rows] = memory.read(members[rows])
            memory.add(members[rows], signals[rows])
        return read

    def _signals(self, cells: np.ndarray) -> list[tuple[int, np.ndarray]]:
        columns, unchanged = self.schema.columns, self.schema.unchanged
        return [
            (cell, signal)
            for cell in self.layout.current
            for signal in signals(columns[cell], cells[:, cell], unchanged(cell, cells))
        ]

    def _known(self, cells: np.ndarray) -> list[tuple[int, np.ndarray]]:
        layout, columns = self.layout, self.schema.columns
        row, left = cells[:, layout.row], cells[:, layout.left]
        place = [np.log1p(row), 1 / (1 + row), np.log1p(left), left == 0, row / (1 + row + left)]
        place += [1 / np.sqrt(1 + left), *(row == marked for marked in _MARKED_ROWS)]
        inputs = [(PLACE, each) for each in place]
        for cell in layout.static:
            inputs += [(ATTRIBUTE, each) for each in described(columns[cell], cells[:, cell])]
        for cell in layout.current:
            if (scale := columns[cell].scale) is not None and scale.changes is not None:
                previous = cells[:, layout.previous_of(cell)]
                # The score of an even pace to the cell's ceiling, such as the end of a follow-up.
                pace = (self.schema.ceiling(cell, cells) - previous) / (left + 1.5)
                inputs.append((cell, scale.score(previous + pace, previous)))
        return inputs


def _stacked(inputs: list[tuple[int, np.ndarray]], rows: int) -> np.ndarray:
    return np.array([each for _, each in inputs], np.float32).reshape(-1, rows).T
