"""Cells that are drawn in turn: a member's attributes, its first row, or a later row."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import nn

from tsgan_lab.data.collection import MAX_LEVELS
from tsgan_lab.data.members.columns import Column
from tsgan_lab.data.members.histogram import MAX_SCORE
from tsgan_lab.data.members.rules import Formula, Lookup, Order
from tsgan_lab.data.members.schema import Schema
from tsgan_lab.methods.panel import mixture
from tsgan_lab.methods.panel.inputs import PLACE, SUMMARIES, TIME, described
from tsgan_lab.methods.panel.network import CellNetwork, Examples

# The lasso's weight on a cell's own past, the row's place and its time, where others have 1.
# Shrinking those would make all members alike. They were chosen by trial, as the next five were.
_OWN_PENALTY, _PLACE_PENALTY, _TIME_PENALTY = 0.01, 0.1, 0.3
_RIDGE = 30.0  # of the regression on a cell's own past, in rows
_LEAST_SD = 0.3  # an input is scaled up by no more than its inverse, or a rare flag would dominate
_LEAST_SPREAD = 0.05  # of a score around that regression
_LEAST_WIDTH = 0.005  # of an interval of scores; a narrower one stands for a density
_FAR = 50.0  # an edge that is as good as infinite
_MAX_SURPRISE = 4.0  # sds
_TRIES = 12  # for a cell or a row that breaks a rule, before the row or the member is drawn again
_UNCHANGED, _GAP, _FIRST_LEVEL = range(3)  # a cell's states; a number has one level, "new"


class Stage(nn.Module):
    """The distribution of the cells `drawn`, each given a context and the cells before it.

    A number's score is z = context · β + s · e. The regression β reads only the column's own past
    and the row's place, and is fitted in closed form. The network gives the distribution of the
    surprise e, and later cells read it.

    Args:
        about: For each input of the context, the cell that it is about.
        memory_from: The first input of the context that comes from `Memory`, if any does.
    """

    def __init__(
        self, schema: Schema, drawn: range, about: Sequence[int], memory_from: int, hidden: int
    ) -> None:
        super().__init__()
        self.schema, self.drawn, self.context = schema, drawn, len(about)
        self.columns = [schema.columns[cell] for cell in drawn]
        self.rules = [[rule for rule in schema.rules if rule.last == cell] for cell in drawn]
        example = np.ones((1, schema.layout.width))
        widths = [self._inputs_of(j, example, np.zeros(1)).shape[1] for j in range(len(drawn))]
        self.ends = self.context + np.cumsum([0, *widths])  # cell j reads the inputs before ends[j]
        inputs, cells = int(self.ends[-1]), np.array(drawn)
        is_time = [column.name == schema.time for column in self.columns]
        abouts = np.concatenate([about, np.where(is_time, TIME, cells).repeat(widths)])[:, None]
        self.own = ((abouts == cells) | (abouts == PLACE))[: self.context]
        penalised = np.select(
            [abouts == cells, abouts == PLACE, abouts == TIME],
            [_OWN_PENALTY, _PLACE_PENALTY, _TIME_PENALTY],
            1,
        )
        shares = []
        for cell, column in zip(drawn, self.columns, strict=True):
            means = [n for n in range(memory_from, len(about)) if about[n] == cell]
            means = means[SUMMARIES - 1 :: SUMMARIES][: min(len(column.levels or ()), MAX_LEVELS)]
            states = _FIRST_LEVEL + max(1, len(column.levels or ()))
            shares.append(([-1] * _FIRST_LEVEL + means + [-1] * states)[:states])
        self.network = CellNetwork(
            torch.from_numpy(np.arange(inputs)[:, None] < self.ends[:-1]),
            torch.tensor(penalised, dtype=torch.float32),
            shares,
            hidden,
        )
        self.mean = nn.Buffer(torch.zeros(inputs))
        self.sd = nn.Buffer(torch.ones(inputs))
        self.regression = nn.Buffer(torch.zeros(self.context + 1, len(drawn)))  # β, and a constant
        self.spread = nn.Buffer(torch.ones(len(drawn)))  # s

    def initialise(self, cells: np.ndarray, context: np.ndarray) -> Examples:
        """Fit the regressions, the inputs' scaling and the states' base rates to these rows."""
        for j in range(len(self.drawn)):
            if (rows := self._is_free(j, cells)).sum() > 1:
                x = context[rows][:, self.own[:, j]].astype(float)
                scores, mean, sd = self._score(j, cells[rows]), x.mean(0), x.std(0).clip(_LEAST_SD)
                x = (x - mean) / sd
                weights = np.linalg.solve(x.T @ x + _RIDGE * np.eye(len(sd)), x.T @ scores)
                used = torch.from_numpy(np.append(self.own[:, j], True))
                fitted = np.append(weights / sd, scores.mean() - mean @ (weights / sd))
                self.regression[used, j] = torch.from_numpy(fitted).float()
                self.spread[j] = max(_LEAST_SPREAD, (scores - x @ weights).std())
        examples = self.examples(cells, context)
        self.mean.copy_(examples.inputs.mean(0))
        self.sd.copy_(examples.inputs.std(0, correction=0).clamp(_LEAST_SD))
        examples.inputs.sub_(self.mean).div_(self.sd)
        self.network.start_at_base_rates(examples)
        return examples

    def examples(self, cells: np.ndarray, context: np.ndarray) -> Examples:
        inputs, centres = self._start(context)
        parts = []
        for j, (cell, column) in enumerate(zip(self.drawn, self.columns, strict=True)):
            self._fill_inputs(inputs, j, cells, centres)
            values, allowed = cells[:, cell], self._allowed(j, cells)
            state = np.where(np.isnan(values), _GAP, _FIRST_LEVEL if column.scale else _UNCHANGED)
            for number, level in enumerate(column.levels or ()):
                state[values == level] = _FIRST_LEVEL + number
            counted = (state != _UNCHANGED) & allowed[np.arange(len(cells)), state]
            edges = np.tile(np.array([-_FAR, _FAR], np.float32), (len(cells), 1))
            unchanged = (values == self._previous(j, cells)) & allowed[:, _UNCHANGED]
            rows = self._is_free(j, cells, or_unchanged=True)
            if _draws_changes(column):  # a new value then never equals the previous one
                state[unchanged], rows = _UNCHANGED, rows & ~unchanged
                unchanged = np.zeros_like(unchanged)
            if rows.any():
                lower, upper = (self._score(j, cells[rows], side) for side in (-1, 1))
                scores = np.column_stack([lower, upper])
                surprises = (scores - centres[rows, j, None]) / float(self.spread[j])
                surprises += np.array([-0.5, 0.5]) * (_LEAST_WIDTH - np.diff(surprises)).clip(0)
                is_open = scores * [-1, 1] >= MAX_SCORE  # the tail beyond goes to the end value
                edges[rows] = np.where(is_open, surprises + edges[rows], surprises)
            parts.append(
                (allowed, state + int(self.network.first_state[j]), unchanged, counted, edges)
            )
        allowed, *rest = zip(*parts, strict=True)
        arrays = inputs, np.hstack(allowed), *(np.stack(each, 1) for each in rest)
        return Examples(*map(torch.from_numpy, arrays))

    def draw(
        self, cells: np.ndarray, context: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """`cells`, with the drawn ones filled in unless given; and which rows keep the rules."""

        def attempt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            drawn, valid = np.asfortranarray(cells[rows]), np.ones(len(rows), bool)
            inputs, centres = self._start(context[rows])
            for j, cell in enumerate(self.drawn):
                drawn[:, cell], possible = self._draw_cell(j, drawn, inputs, centres[:, j], rng)
                valid &= possible
                self._fill_inputs(inputs, j, drawn, centres)
            return drawn, valid

        return retried(attempt, len(cells), _TRIES // 3)

    def _draw_cell(
        self,
        j: int,
        cells: np.ndarray,
        inputs: np.ndarray,
        centre: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        column, cell = self.columns[j], self.drawn[j]
        weights, mixtures = (part.numpy() for part in self.network(torch.from_numpy(inputs), j))
        weights = weights * self._allowed(j, cells)
        previous, fixed, given = self._previous(j, cells), self._fixed(j, cells), cells[:, cell]
        layout, high = self.schema.layout, np.full(len(cells), column.high)
        if (
            cell in layout.current
            and Order(lower=layout.previous_of(cell), upper=cell, strict=True) in self.rules[j]
        ):
            # It always rises, so it must leave a value for each row to come.
            high = column.below(self.schema.ceiling(cell, cells), cells[:, layout.left])

        def attempt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            state = mixture.choose(weights[rows], rng)
            if column.scale is None:
                new = np.array([np.nan] * _FIRST_LEVEL + (column.levels or [np.nan]))[state]
            else:
                scores = centre[rows] + float(self.spread[j]) * mixture.draw(mixtures[rows, 0], rng)
                new = column.scale.value(scores, previous[rows])
                new = column.snap(np.where(np.isnan(fixed[rows]), new, fixed[rows]))
            values = np.select([state == _UNCHANGED, state == _GAP], [previous[rows], np.nan], new)
            valid = weights[rows].any(1)
            if column.scale is not None:
                valid &= ~((values < column.low) | (values > high[rows]))
            if _draws_changes(column):
                valid &= (state == _UNCHANGED) | (values != previous[rows])
            is_given = ~np.isnan(given[rows])
            values = np.where(is_given, given[rows], values)
            return values, (valid | is_given) & self._keeps_rules(j, cells[rows], values)

        return retried(attempt, len(cells), _TRIES)

    def _start(self, context: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs [row, input] with the context filled in, and the regressions [row, cell]."""
        mean, sd, regression = self.mean.numpy(), self.sd.numpy(), self.regression.numpy()
        inputs = np.zeros((len(context), len(mean)), np.float32)
        inputs[:, : self.context] = (context - mean[: self.context]) / sd[: self.context]
        return inputs, context @ regression[:-1] + regression[-1]

    def _fill_inputs(
        self, inputs: np.ndarray, j: int, cells: np.ndarray, centres: np.ndarray
    ) -> None:
        own = slice(self.ends[j], self.ends[j + 1])
        found = self._inputs_of(j, cells, centres[:, j], float(self.spread[j]))
        inputs[:, own] = (found - self.mean[own].numpy()) / self.sd[own].numpy()

    def _inputs_of(
        self, j: int, cells: np.ndarray, centre: np.ndarray, spread: float = 1.0
    ) -> np.ndarray:
        """[row, input]: what later cells read of cell j."""
        column, values = self.columns[j], cells[:, self.drawn[j]]
        unchanged = values == self._previous(j, cells)
        inputs = [*described(column, values), unchanged]
        if column.name == self.schema.time:
            inputs += [values == time for time in self.schema.common_times]
        if column.scale is not None:
            surprise = ((self._score(j, cells) - centre) / spread).clip(
                -_MAX_SURPRISE, _MAX_SURPRISE
            )
            inputs += [np.where(unchanged, 0, surprise), np.where(unchanged, 0, abs(surprise))]
        return np.nan_to_num(np.column_stack(inputs).astype(np.float32))

    def _previous(self, j: int, cells: np.ndarray) -> np.ndarray:
        return self.schema.unchanged(self.drawn[j], cells)

    def _score(self, j: int, cells: np.ndarray, side: float = 0.0) -> np.ndarray:
        scale = self.columns[j].scale
        assert scale is not None
        return scale.score(cells[:, self.drawn[j]], self._previous(j, cells), side)

    def _fixed(self, j: int, cells: np.ndarray) -> np.ndarray:
        """[row]: the value that the rules leave for cell j, or NaN where it is free."""
        fixed = np.full(len(cells), np.nan)
        for rule in self.rules[j]:
            if isinstance(rule, Formula | Lookup):
                fixed = np.where(np.isnan(fixed), rule.value(cells), fixed)
        return fixed

    def _is_free(self, j: int, cells: np.ndarray, or_unchanged: bool = False) -> np.ndarray:
        """[row]: True where cell j is a number whose value the mixture has to explain."""
        values = cells[:, self.drawn[j]]
        free = ~np.isnan(values) & np.isnan(self._fixed(j, cells)) & bool(self.columns[j].scale)
        return free & (or_unchanged | (values != self._previous(j, cells)))

    def _allowed(self, j: int, cells: np.ndarray) -> np.ndarray:
        """[row, state]. A new number is allowed, since only its value can break a rule."""
        column, previous = self.columns[j], self._previous(j, cells)
        stays = ~np.isnan(previous) & self._keeps_rules(j, cells, previous)
        gap = column.has_gaps & self._keeps_rules(j, cells, np.nan)
        levels = [self._keeps_rules(j, cells, level) for level in column.levels or ()]
        return np.column_stack([stays, gap, *(levels or [np.full(len(cells), bool(column.scale))])])

    def _keeps_rules(self, j: int, cells: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """[row]: True if cell j could have these values."""
        cell, keeps = self.drawn[j], np.ones(len(cells), bool)
        before, cells[:, cell] = cells[:, cell].copy(), values
        for rule in self.rules[j]:
            keeps &= ~rule.broken(cells)
        cells[:, cell] = before
        return keeps


def _draws_changes(column: Column) -> bool:
    return column.scale is not None and column.scale.changes is not None


def retried(
    attempt: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], count: int, tries: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rejection sampling. `attempt(rows)` gives a draw for each row, and whether it is valid."""
    drawn, valid = attempt(np.arange(count))
    for _ in range(tries - 1):
        if valid.all():
            break
        rows = np.flatnonzero(~valid)
        drawn[rows], valid[rows] = attempt(rows)
    return drawn, valid
