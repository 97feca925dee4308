"""What always holds between the cells of a row (cells.py).

Since a row's cells include its previous values and its place in the member, four kinds of rule
say a great deal:

    Order      time rises; a visit is no later than the end of the follow-up
    Formula    experience is the year plus a constant; a total is the sum of its parts
    Lookup     a year has one price index; the third visit is in week 6
    Exclusion  nothing follows a death; no one goes from widowed to never married

A rule is checked when its `last` cell is drawn, and says nothing of a row where a cell that it
needs is a gap.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field


class Order(BaseModel):
    """lower ≤ upper; or lower < upper, if `strict`."""

    kind: Literal["order"] = "order"
    lower: int
    upper: int
    strict: bool

    @property
    def last(self) -> int:
        return max(self.lower, self.upper)

    def broken(self, cells: np.ndarray) -> np.ndarray:
        lower, upper = cells[:, self.lower], cells[:, self.upper]
        return lower >= upper if self.strict else lower > upper

    def describe(self, names: Sequence[str]) -> str:
        return f"{names[self.lower]} {'<' if self.strict else '≤'} {names[self.upper]}"


class Formula(BaseModel):
    """last = constant + Σ weight · term, within `tolerance`. With `product`, that holds in logs."""

    kind: Literal["formula"] = "formula"
    last: int
    terms: list[int]
    weights: list[float]
    constant: float
    tolerance: float
    product: bool
    where_zero: int | None  # it holds only where this cell is 0: in first or in last rows

    def value(self, cells: np.ndarray) -> np.ndarray:
        """[row]: what the last cell must be, or NaN where the rule does not say."""
        terms = cells[:, self.terms]
        if self.product:
            with np.errstate(all="ignore"):
                value = np.exp(self.constant) * (terms ** np.array(self.weights)).prod(1)
        else:
            value = self.constant + terms @ np.array(self.weights)
        applies = True if self.where_zero is None else cells[:, self.where_zero] == 0
        return np.where(applies & np.isfinite(value), value, np.nan)

    def broken(self, cells: np.ndarray) -> np.ndarray:
        return abs(cells[:, self.last] - self.value(cells)) > self.tolerance

    def describe(self, names: Sequence[str]) -> str:
        where = "" if self.where_zero is None else f" where {names[self.where_zero]} is 0"
        terms = " and ".join(names[term] for term in self.terms) or "a constant"
        return f"{names[self.last]} follows from {terms}{where}"


class Lookup(BaseModel):
    """Where the cell `key` is one of `keys`, which rise, the last cell has the value beside it."""

    kind: Literal["lookup"] = "lookup"
    last: int
    key: int
    keys: list[float]
    values: list[float]

    def value(self, cells: np.ndarray) -> np.ndarray:
        """[row]: what the last cell must be, or NaN where the rule does not say."""
        return np.array([*self.values, np.nan])[positions(cells[:, self.key], self.keys)]

    def broken(self, cells: np.ndarray) -> np.ndarray:
        return abs(cells[:, self.last] - self.value(cells)) > 0

    def describe(self, names: Sequence[str]) -> str:
        return f"{names[self.last]} follows from {names[self.key]}"


class Exclusion(BaseModel):
    """Pairs of `states` that two cells never have together. `levels` are each cell's, in order."""

    kind: Literal["exclusion"] = "exclusion"
    first: int
    last: int
    levels: tuple[list[float], list[float]]
    pairs: list[tuple[int, int]]

    def broken(self, cells: np.ndarray) -> np.ndarray:
        excluded = np.zeros([len(levels) + 2 for levels in self.levels], bool)
        excluded[tuple(np.transpose(self.pairs))] = True
        first, last = cells[:, self.first], cells[:, self.last]
        return excluded[states(first, self.levels[0]), states(last, self.levels[1])]


Rule = Annotated[Order | Formula | Lookup | Exclusion, Field(discriminator="kind")]


def positions(values: np.ndarray, keys: Sequence[float]) -> np.ndarray:
    """Each value's position among the rising `keys`; their number for one that is not there."""
    found = np.searchsorted(keys, values)
    return np.where(np.append(keys, np.nan)[found] == values, found, len(keys))


def states(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """A value's position among the n rising `levels`; n for any other, and n + 1 for a gap."""
    return positions(values, levels) + np.isnan(values)
