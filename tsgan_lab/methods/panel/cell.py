"""One cell of a row: the states that the rules allow it, and how it is learnt and drawn.

Every method takes `cells` [row, cell], in which the cells before this one are filled in.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsgan_lab.data.members.histogram import MAX_SCORE
from tsgan_lab.data.members.rules import Formula, Lookup, Order
from tsgan_lab.data.members.schema import Schema
from tsgan_lab.methods.panel import mixture
from tsgan_lab.methods.panel.inputs import described

UNCHANGED, GAP, FIRST_LEVEL = range(3)  # a cell's states; a number has one level, "new"
_LEAST_WIDTH = 0.005  # of an interval of surprises; a narrower one stands for a density
_FAR = 50.0  # an edge that is as good as infinite
_MAX_SURPRISE = 4.0  # sds, as later cells read it
# A value that breaks a rule gets so many tries in each of so many states, before its row does.
_VALUE_TRIES, _STATE_TRIES = 8, 2


class Regression(NamedTuple):
    """A number's score is z = centre + spread · e, where e is its surprise."""

    centre: np.ndarray  # [row]
    spread: float


class Cell:
    def __init__(self, schema: Schema, position: int) -> None:
        self.schema, self.position, self.column = schema, position, schema.columns[position]
        self.rules = [rule for rule in schema.rules if rule.last == position]
        self.states = FIRST_LEVEL + max(1, len(self.column.levels or ()))
        self.is_time = self.column.name == schema.time
        # If so, a new value never equals the previous one.
        self.draws_changes = self.column.scale is not None and self.column.scale.changes is not None

    def previous(self, cells: np.ndarray) -> np.ndarray:
        return self.schema.unchanged(self.position, cells)

    def score(self, cells: np.ndarray, side: float = 0.0) -> np.ndarray:
        assert self.column.scale is not None
        return self.column.scale.score(cells[:, self.position], self.previous(cells), side)

    def is_free(self, cells: np.ndarray) -> np.ndarray:
        """[row]: True where it is a number that no rule fixes, and not a gap."""
        is_there = ~np.isnan(cells[:, self.position])
        return is_there & np.isnan(self._fixed(cells)) & (self.column.scale is not None)

    def as_inputs(self, cells: np.ndarray, regression: Regression) -> np.ndarray:
        """[row, input]: what later cells read of this one."""
        values = cells[:, self.position]
        unchanged = values == self.previous(cells)
        inputs = [*described(self.column, values), unchanged]
        if self.is_time:
            inputs += [values == time for time in self.schema.common_times]
        if self.column.scale is not None:
            surprise = (self.score(cells) - regression.centre) / regression.spread
            surprise = np.where(unchanged, 0, surprise.clip(-_MAX_SURPRISE, _MAX_SURPRISE))
            inputs += [surprise, abs(surprise)]
        return np.nan_to_num(np.column_stack(inputs).astype(np.float32))

    def as_target(self, cells: np.ndarray, regression: Regression) -> tuple[np.ndarray, ...]:
        """This cell's part of `Examples`: allowed, state, unchanged, counted and edges."""
        values, allowed = cells[:, self.position], self._allowed(cells)
        state = np.where(np.isnan(values), GAP, FIRST_LEVEL if self.column.scale else UNCHANGED)
        for number, level in enumerate(self.column.levels or ()):
            state[values == level] = FIRST_LEVEL + number
        counted = (state != UNCHANGED) & allowed[np.arange(len(cells)), state]  # not a rare level
        unchanged = (values == self.previous(cells)) & allowed[:, UNCHANGED]
        rows = self.is_free(cells)
        if self.draws_changes:
            state[unchanged], rows = UNCHANGED, rows & ~unchanged
            unchanged = np.zeros_like(unchanged)
        edges = np.tile(np.array([-_FAR, _FAR], np.float32), (len(cells), 1))
        if rows.any():
            scores = np.column_stack([self.score(cells[rows], side) for side in (-1, 1)])
            surprises = (scores - regression.centre[rows, None]) / regression.spread
            surprises += np.array([-0.5, 0.5]) * (_LEAST_WIDTH - np.diff(surprises)).clip(0)
            is_open = scores * [-1, 1] >= MAX_SCORE  # the tail beyond goes to the end value
            edges[rows] = np.where(is_open, surprises + edges[rows], surprises)
        return allowed, state, unchanged, counted, edges

    def draw(
        self,
        cells: np.ndarray,
        regression: Regression,
        weights: np.ndarray,
        mixtures: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values [row], and which keep the rules, from the network's outputs. A given one stays."""
        column, weights = self.column, weights * self._allowed(cells)
        previous, fixed, given = self.previous(cells), self._fixed(cells), cells[:, self.position]
        highest = self._highest(cells)

        def attempt(rows: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if column.scale is None:
                new = np.array([np.nan] * FIRST_LEVEL + (column.levels or [np.nan]))[state]
            else:
                surprises = mixture.draw(mixtures[rows], rng)
                scores = regression.centre[rows] + regression.spread * surprises
                new = column.scale.value(scores, previous[rows])
                new = column.snap(np.where(np.isnan(fixed[rows]), new, fixed[rows]))
            values = np.select([state == UNCHANGED, state == GAP], [previous[rows], np.nan], new)
            valid = weights[rows].any(1)
            if column.scale is not None:
                valid &= ~((values < column.low) | (values > highest[rows]))
            if self.draws_changes:
                valid &= (state == UNCHANGED) | (values != previous[rows])
            is_given = ~np.isnan(given[rows])
            values = np.where(is_given, given[rows], values)
            return values, (valid | is_given) & self._keeps_rules(cells[rows], values)

        def with_one_state(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # The state stays while a number is drawn again, or gaps would abound near a bound.
            state = mixture.choose(weights[rows], rng)
            return retried(lambda some: attempt(rows[some], state[some]), len(rows), _VALUE_TRIES)

        return retried(with_one_state, len(cells), _STATE_TRIES)

    def _highest(self, cells: np.ndarray) -> np.ndarray:
        """[row]. A cell that always rises must leave a value for each row to come."""
        layout, position = self.schema.layout, self.position
        rises = Order(lower=layout.previous_of(position), upper=position, strict=True)
        if position in layout.current and rises in self.rules:
            return self.column.below(self.schema.ceiling(position, cells), cells[:, layout.left])
        return np.full(len(cells), self.column.high)

    def _fixed(self, cells: np.ndarray) -> np.ndarray:
        """[row]: the value that the rules leave it, or NaN where it is free."""
        fixed = np.full(len(cells), np.nan)
        for rule in self.rules:
            if isinstance(rule, Formula | Lookup):
                fixed = np.where(np.isnan(fixed), rule.value(cells), fixed)
        return fixed

    def _allowed(self, cells: np.ndarray) -> np.ndarray:
        """[row, state]. A new number is allowed, since only its value can break a rule."""
        column, previous = self.column, self.previous(cells)
        stays = ~np.isnan(previous) & self._keeps_rules(cells, previous)
        gap = column.has_gaps & self._keeps_rules(cells, np.nan)
        levels = [self._keeps_rules(cells, level) for level in column.levels or ()]
        return np.column_stack([stays, gap, *(levels or [np.full(len(cells), bool(column.scale))])])

    def _keeps_rules(self, cells: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """[row]: True if it could have these values."""
        keeps, before = np.ones(len(cells), bool), cells[:, self.position].copy()
        cells[:, self.position] = values  # in place, since a copy of all cells would be slow
        for rule in self.rules:
            keeps &= ~rule.broken(cells)
        cells[:, self.position] = before
        return keeps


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
