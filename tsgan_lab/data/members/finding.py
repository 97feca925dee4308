"""Find the rules (rules.py) that every member keeps, where chance would have broken them."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tsgan_lab.data.members.cells import Layout
from tsgan_lab.data.members.columns import Column
from tsgan_lab.data.members.rules import Exclusion, Formula, Lookup, Order, Rule, states
from tsgan_lab.data.pooling import POOL, common_levels

# A rule needs so many members who would have broken it by chance: none does in e⁻⁴ = 2 % of tables.
_EVIDENCE = 4
_FORMULA_ROWS = 2000  # the terms are sought on so many rows, and then checked on all
_SPARE_ROWS = 10  # beyond two for each term, or least squares could fit anything
_NEARLY_ALWAYS = 0.8  # a term must be there in this share of the rows where the result is
# A formula's errors, as shares of the sd of the column's changes: in the search, where rounding
# must not hide it, and at most in the end, unless rounding explains them.
_ROUGH, _EXACT = 0.02, 0.002


def find_rules(
    cells: np.ndarray, columns: Sequence[Column], layout: Layout, time: int | None
) -> list[Rule]:
    """The rules of `cells` [row, cell], of which `columns` describes each. `time` is a cell."""
    search = _Search(cells, columns, layout)
    rules: list[Rule] = []
    for cell in (*layout.static, *layout.current):
        known = [other for other in range(cell) if other not in layout.previous]
        known += [layout.previous_of(cell)] if cell in layout.current else []
        fixing = search.fixing(cell, known)
        rules += [*fixing, *search.orders(cell)]
        # A time of 0 only marks the first row, and what is fixed needs no exclusions of its own.
        is_settled = cell == time or (fixing and not columns[cell].has_gaps)
        if columns[cell].levels is not None or not is_settled:
            others = [each for each in known if each != time or columns[each].levels]
            rules += search.exclusions(cell, others)
    return rules


def lookup(keys: np.ndarray, values: np.ndarray, members: np.ndarray) -> pd.Series | None:
    """Values by key, if a key always has the same, and keys of many members fill half the rows."""
    for rows in (slice(_FORMULA_ROWS), slice(None)):  # most pairs fail early
        pairs = pd.DataFrame({"key": keys[rows], "value": values[rows]}).dropna().drop_duplicates()
        if pairs["key"].duplicated().any():
            return None
    keys = np.where(np.isnan(values), np.nan, keys)
    common = common_levels(keys, members)
    table = pairs.set_index("key")["value"].loc[np.sort(common)]
    covers = 2 * np.isin(keys, common).sum() >= (~np.isnan(values)).sum()
    return table if covers and table.nunique() > 1 else None


class _Search:
    def __init__(self, cells: np.ndarray, columns: Sequence[Column], layout: Layout) -> None:
        self.cells, self.columns, self.layout = cells, columns, layout
        self.members = layout.members(cells)
        self.shuffle = np.random.default_rng(0).permutation(len(cells))
        self.quantities = [cell for cell, column in enumerate(columns) if column.is_quantity]
        # A number's only level is 0, so that a rule can speak of a dose that is given or not.
        self.levels = [[0.0] if each.levels is None else sorted(each.levels) for each in columns]
        self.states = [states(cells[:, cell], levels) for cell, levels in enumerate(self.levels)]

    def holders(self, rows: np.ndarray) -> int:
        """The number of members who have any of these rows."""
        return int(np.count_nonzero(np.bincount(self.members[rows])))

    def orders(self, cell: int) -> Iterator[Order]:
        """By chance, an order breaks as often as it does between rows that are paired at random."""
        counts = self.layout.row, self.layout.left
        others = [each for each in self.quantities if each < cell and each not in counts]
        for other in others if self.columns[cell].is_quantity else []:
            for lower, upper in ((other, cell), (cell, other)):
                low, high = self.cells[:, lower], self.cells[:, upper]
                if (low > high).any() or not (low < high).any():
                    continue
                both = low <= high  # neither is a gap
                crossings = (low[both] > high[self.shuffle[both[self.shuffle]]]).mean()
                if crossings * self.holders(low < high) >= _EVIDENCE:
                    yield Order(lower=lower, upper=upper, strict=not (low == high).any())

    def exclusions(self, cell: int, known: list[int]) -> Iterator[Exclusion]:
        """By chance, members(a) · share of rows(b) members have both the states a and b."""
        for other in known:
            pair = other, cell
            sizes = [len(self.levels[each]) + 2 for each in pair]
            joint = self.states[other] * sizes[1] + self.states[cell]
            counts = np.bincount(joint, minlength=sizes[0] * sizes[1]).reshape(sizes)
            if (counts[np.ix_(counts.any(1), counts.any(0))] > 0).all():
                continue
            first, last = (self._holders_by_state(each) for each in pair)
            expected = np.maximum(np.outer(first, counts.sum(0)), np.outer(counts.sum(1), last))
            excluded = (counts == 0) & (expected / len(joint) >= _EVIDENCE)
            excluded &= np.outer(first >= POOL, last >= POOL)
            excluded[-1] &= other not in self.layout.previous  # that gap only marks the first row
            if excluded.any():
                levels = self.levels[other], self.levels[cell]
                pairs = [(int(a), int(b)) for a, b in np.argwhere(excluded)]
                yield Exclusion(first=other, last=cell, levels=levels, pairs=pairs)

    def _holders_by_state(self, cell: int) -> np.ndarray:
        size = len(self.levels[cell]) + 2
        return np.bincount(pd.unique(self.members * size + self.states[cell]) % size, None, size)

    def fixing(self, cell: int, known: list[int]) -> list[Formula | Lookup]:
        """Rules that leave the cell no choice: in all rows, later ones, the first or the last."""
        layout, found = self.layout, list[Formula | Lookup]()
        open_rows = ~np.isnan(self.cells[:, cell])

        def keep(rule: Formula | Lookup | None) -> None:
            if rule is not None and self.holders(
                fixed := open_rows & ~np.isnan(rule.value(self.cells))
            ):
                found.append(rule)
                open_rows[fixed] = False

        terms = [each for each in self.quantities if each < cell and each != layout.left]
        same_row = [each for each in terms if each not in layout.previous]
        searches: list[tuple[list[int], int | None]] = [(same_row, layout.row)]
        if cell in layout.current:
            searches = [(same_row, None), (terms, None), (same_row, layout.row)]
            searches.append((same_row, layout.left))
        for (among, where_zero), product in itertools.product(searches, (False, True)):
            if self.columns[cell].is_quantity and open_rows.any():
                keep(self._formula(cell, among, where_zero, product))
        for key in known:
            if open_rows.any():
                table = lookup(self.cells[:, key], self.cells[:, cell], self.members)
                if table is not None and _are_possible(table, self.columns[cell]):
                    keep(Lookup(last=cell, key=key, keys=list(table.index), values=list(table)))
        return found

    def _formula(
        self, cell: int, terms: list[int], where_zero: int | None, product: bool
    ) -> Formula | None:
        """Least squares on all terms. If that is nearly exact, drop each that is not needed."""
        cells, layout, column = self.cells, self.layout, self.columns[cell]
        rows = ~np.isnan(cells[:, cell])
        if where_zero is not None:
            rows &= cells[:, where_zero] == 0
        elif any(term in layout.previous for term in terms):
            rows &= cells[:, layout.row] > 0
        before = [layout.previous_of(cell)] if cell in layout.current else []
        table = cells[self.shuffle[rows[self.shuffle]][:_FORMULA_ROWS]]
        table = np.log(np.where(table > 0, table, np.nan)) if product else table
        table = table[~np.isnan(table[:, cell])]
        terms = [t for t in terms if (~np.isnan(table[:, t])).sum() >= _NEARLY_ALWAYS * len(table)]
        table = table[~np.isnan(table[:, terms]).any(1)]
        if len(table) < 2 * len(terms) + _SPARE_ROWS or np.ptp(table[:, cell]) == 0:
            return None
        y = table[:, cell]
        scale = _spread(y, table[:, before])

        def fit(chosen: list[int]) -> tuple[np.ndarray, float]:
            x = table[:, chosen] - table[:, chosen].mean(0)
            sd = x.std(0) + 1e-12
            weights = np.linalg.lstsq(x / sd, y - y.mean(), rcond=1e-10)[0] / sd
            return weights, float((y - x @ weights).std())

        if (error := fit(terms)[1]) > _ROUGH * scale:
            return None
        for term in sorted(terms, key=lambda t: (t not in layout.previous, -t)):
            rest = [each for each in terms if each != term]
            terms = rest if fit(rest)[1] <= 2 * error + 1e-6 * scale else terms
        fitted = fit(terms)[0]
        # The result may have been rounded to its tick. The margin keeps the figure a rough one.
        error = max(_EXACT * _spread(cells[:, cell], cells[:, before]), column.tick / 2)
        tolerance = float(f"{1.1 * error:.2g}")
        for weights in (fitted.round(), fitted.round(6), fitted):  # the plainest first
            for constant in (0.0, round(float(np.median(y - table[:, terms] @ weights)), 6)):
                rule = Formula(
                    last=cell,
                    terms=terms,
                    weights=weights.tolist(),
                    constant=constant,
                    tolerance=tolerance,
                    product=product,
                    where_zero=where_zero if cell in layout.current else None,
                )
                if not rule.broken(cells).any():
                    return rule
        return None


def _spread(values: np.ndarray, previous: np.ndarray) -> float:
    """The sd of the values; or their mean move from `previous` [row, 0 or 1], if that is less."""
    moves = abs(values[:, None] - previous)
    moves = moves[moves > 0]
    return float(min(np.nanstd(values), moves.mean() if len(moves) else np.inf))


def _are_possible(values: pd.Series, column: Column) -> bool:
    return column.levels is None or bool(values.isin(column.levels).all())
