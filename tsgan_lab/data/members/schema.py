"""All that is known of a table of members, and the way from a DataFrame to cells and back."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np
import pandas as pd
from pydantic import BaseModel

from tsgan_lab.data.members.cells import Layout
from tsgan_lab.data.members.columns import Column, describe_column
from tsgan_lab.data.members.finding import find_rules, lookup
from tsgan_lab.data.members.rules import Exclusion, Order, Rule
from tsgan_lab.data.members.table import MemberTable
from tsgan_lab.data.members.types import ColumnType, Label
from tsgan_lab.data.pooling import POOL, common_levels
from tsgan_lab.errors import TsganError

LEAST_MEMBERS = 2 * POOL  # so that the two ends of a range are different members'
_LARGEST_START = 10**18  # of fresh ids; an int64 holds no higher power of ten
_MAX_COMMON_TIMES = 64  # each becomes an input of a network


class FreshIds(BaseModel):
    """Ids that no real member has: `prefix` and a number, or else numbers after `start`."""

    name: Label
    dtype: str
    start: int = 0
    prefix: str | None = None

    @classmethod
    def beside(cls, real: pd.Series) -> "FreshIds":
        ids, dtype = pd.Series(np.asarray(real.unique())), str(real.dtype)
        if ids.dtype.kind in "iuf":  # from the next power of ten, which says little of the real ids
            start = 10 ** len(str(int(ids.abs().max())))
            if start > _LARGEST_START:  # ids such as hashes leave no room above, but much between
                free = (s for s in count(10**12, 10**12) if not ids.between(s, s + 10**11).any())
                start = next(free)
            return cls(name=real.name, dtype=dtype, start=start)
        prefix = "new-"
        while ids.astype(str).str.startswith(prefix).any():
            prefix = f"new-{prefix}"
        is_text = dtype == "category" or pd.api.types.is_string_dtype(real.dtype)
        return cls(name=real.name, dtype=dtype if is_text else "object", prefix=prefix)

    def of(self, members: np.ndarray) -> pd.Series:
        numbers = pd.Series(self.start + 1 + np.arange(members[-1] + 1))
        if self.prefix is not None:
            ids = (self.prefix + numbers.astype(str).str.zfill(6)).astype(self.dtype)
        else:
            kind = pd.api.types.pandas_dtype(self.dtype)
            is_narrow = kind.kind in "iu" and numbers.iloc[-1] >= 2 ** (8 * kind.itemsize - 1)
            ids = numbers if is_narrow else numbers.astype(kind)
        return ids.take(members).reset_index(drop=True)


class Schema(BaseModel):
    """It holds no id, no row and no figure of fewer than `POOL` members.

    Attributes:
        names: The table's columns, in its own order.
        attributes, varying: The other columns than the id, in the order in which they are drawn.
        length: The number of a member's rows, described as a column.
        common_times: The few times at which most rows lie, such as survey years; else none.
    """

    names: list[Label]
    ids: FreshIds
    attributes: list[Column]
    length: Column
    varying: list[Column]
    time: Label | None
    common_times: list[float] = []
    rules: list[Rule] = []

    @classmethod
    def of(cls, table: MemberTable, ids: FreshIds | None = None) -> "Schema":
        """Describe the columns, and find the rules. Give `ids` if `table` is but a sample."""
        if table.count < LEAST_MEMBERS:
            raise TsganError(
                f"The table has too few members: {table.count} by {table.id!r}, where at least "
                f"{LEAST_MEMBERS} are needed. Give more, or check data.id_column. For a few long "
                "series, use model=windowgan."
            )
        frame, members = table.frame, table.members
        if frame.shape[1] <= 1 + len(table.attributes) or len(frame) == table.count:
            raise TsganError(
                f"No column varies within a member, by {table.id!r}. A panel has several rows for "
                "each member: check data.id_column."
            )
        columns = _in_drawing_order(list(_described_columns(table)), table)
        lengths = pd.Series(np.bincount(members), name="length")
        length = describe_column(lengths, np.arange(table.count), categorical=False)
        length.low = max(1.0, length.low)
        schema = cls(
            names=list(frame),
            ids=ids or FreshIds.beside(frame[table.id]),
            attributes=[column for column in columns if column.name in table.attributes],
            length=length,
            varying=[column for column in columns if column.name not in table.attributes],
            time=table.time,
        )
        if table.time is not None:  # it is drawn first
            times = columns[0].type.encode(frame[table.time])
            common = common_levels(times, members)
            if len(common) <= _MAX_COMMON_TIMES and np.isin(times, common).mean() > 0.5:
                schema.common_times = common.tolist()
        time = None if table.time is None else schema.layout.current[0]
        schema.rules = find_rules(schema.encode(table), schema.columns, schema.layout, time)
        return schema

    @cached_property
    def layout(self) -> Layout:
        return Layout(len(self.attributes), len(self.varying))

    @cached_property
    def columns(self) -> list[Column]:
        """What each cell of the layout holds."""
        counter = Column(name="count", type=ColumnType(kind="number", dtype="int64"), tick=1)
        return [*self.attributes, self.length, counter, counter, *self.varying, *self.varying]

    def unchanged(self, cell: int, cells: np.ndarray) -> np.ndarray:
        """[row]: the cell's previous value, moved on by its pace; NaN if it has none."""
        layout, column = self.layout, self.columns[cell]
        if cell not in layout.current:
            return np.full(len(cells), np.nan)
        previous = cells[:, layout.previous_of(cell)]
        if not column.pace:
            return previous
        return column.snap(
            previous + column.pace * (cells[:, layout.current[0]] - cells[:, layout.previous[0]])
        )

    def ceiling(self, cell: int, cells: np.ndarray) -> np.ndarray:
        """[row]: the most that the cell may ever be, by its column and by the attributes."""
        ceiling = np.full(len(cells), self.columns[cell].high)
        for rule in self.rules:
            if isinstance(rule, Order) and rule.lower == cell and rule.upper in self.layout.static:
                ceiling = np.fmin(ceiling, cells[:, rule.upper])
        return ceiling

    def described_rules(self) -> list[str]:
        return list(dict.fromkeys(map(self.describe, self.rules)))

    def describe(self, rule: Rule) -> str:
        attributes, varying = ([repr(c.name) for c in cs] for cs in (self.attributes, self.varying))
        counts = "the number of rows", "the number of earlier rows", "the number of later rows"
        names = [*attributes, *counts, *(f"the previous {name}" for name in varying), *varying]
        if not isinstance(rule, Exclusion):
            return rule.describe(names)

        def said(side: int) -> str:
            cell, state = (rule.first, rule.last)[side], rule.pairs[0][side]
            column, levels = self.columns[cell], rule.levels[side]
            if state < len(levels):
                return f"{names[cell]} is {column.type.decode(np.array(levels))[state]}"
            other = "is not 0" if column.levels is None else "is rare"
            return f"{names[cell]} {other if state == len(levels) else 'is a gap'}"

        more = f" (and {len(rule.pairs) - 1} more such)" if len(rule.pairs) > 1 else ""
        return f"never both {said(0)} and {said(1)}{more}"

    def encode(self, table: MemberTable) -> np.ndarray:
        """[row, cell]."""
        attributes, values = (
            np.reshape([c.type.encode(table.frame[c.name]) for c in each], (-1, len(table.frame))).T
            for each in (self.attributes, self.varying)
        )
        return self.layout.cells(attributes, values, table.members)

    def decode(self, values: np.ndarray, members: np.ndarray) -> pd.DataFrame:
        """The table of `values` [row, attribute then varying column], with fresh ids."""
        columns = {
            column.name: column.type.decode(values[:, position])
            for position, column in enumerate([*self.attributes, *self.varying])
        }
        return pd.DataFrame(columns | {self.ids.name: self.ids.of(members)})[self.names]


def _described_columns(table: MemberTable) -> Iterator[Column]:
    frame, members = table.frame, table.members
    is_first = np.diff(members, prepend=-1) > 0
    elapsed = None  # since the member's last row
    if table.time is not None and (kind := ColumnType.of(frame[table.time])).labels is None:
        elapsed = np.where(is_first, np.nan, np.diff(kind.encode(frame[table.time]), prepend=0))
    for name, column in frame.drop(columns=table.id).items():
        is_category = name in table.categorical
        if name in table.attributes:
            yield describe_column(column[is_first], members[is_first], is_category)
        else:
            yield describe_column(
                column, members, is_category, None if name == table.time else elapsed
            )


def _in_drawing_order(columns: list[Column], table: MemberTable) -> list[Column]:
    """The time, the categories, then the numbers; and last what a finer column decides.

    Among categories the finest comes first. Among numbers the largest comes last, so that a total
    follows from its parts, and not a part from what is left of the total.
    """
    values = {column.name: column.type.encode(table.frame[column.name]) for column in columns}
    distinct = {name: pd.Series(each).nunique() for name, each in values.items()}

    def rank(column: Column) -> tuple[bool, bool, bool, float]:
        name = column.name
        is_derived = name != table.time and any(
            distinct[key] > distinct[name]
            and (key in table.attributes) == (name in table.attributes)
            and lookup(values[key], values[name], table.members) is not None
            for key in values
        )
        is_number = column.levels is None
        size = float(np.nanmean(abs(values[name]))) if is_number else -distinct[name]
        return name != table.time, is_derived, is_number, size

    return sorted(columns, key=rank)
