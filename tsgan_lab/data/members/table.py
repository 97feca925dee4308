"""A long table, and which of its columns are the id, the time and the attributes."""

import hashlib
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.members.types import ColumnType
from tsgan_lab.data.reading import ReadOptions, Source, names
from tsgan_lab.data.reading.notes import quote_some
from tsgan_lab.data.reading.options import listed
from tsgan_lab.errors import TsganError

log = logging.getLogger(__name__)

_MAX_COLUMNS = 100  # the cost of rules and networks grows with their square
# The size of the sample of a large table. So small a network gains little from more.
_MAX_ROWS, _MAX_CELLS, _LEAST_SAMPLE = 200_000, 2_000_000, 50
_OWNER_RANK = names.id_rank("patient")  # a name this good makes an id, in any order of the rows
_OCCASIONS = re.compile(r"\b(?:visit|wave|cycle|step|round|t)\b")


@dataclass(frozen=True)
class MemberTable:
    """The user's table, sorted by member and then by time.

    Attributes:
        members: [row], each row's member, numbered from 0.
        time: None if the table has no times, so that its rows count in their given order.
        attributes: The columns that are constant within each member.
        categorical: The columns of numbers that the user named as categories.
    """

    frame: pd.DataFrame
    members: np.ndarray
    id: Any
    time: Any
    attributes: list[Any]
    categorical: list[Any]

    @property
    def count(self) -> int:
        return int(self.members[-1]) + 1

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the names and values, whatever types a version of pandas gives them."""
        digest = hashlib.sha256()
        for name, column in self.frame.items():
            kind = ColumnType.of(column)
            digest.update(repr((name, kind.labels)).encode())
            digest.update(np.nan_to_num(kind.encode(column), nan=np.inf).tobytes())
        return digest.hexdigest()[:16]

    def some(self, chosen: np.ndarray) -> "MemberTable":
        """The members of these numbers, in their present order."""
        rows = np.isin(self.members, chosen)
        frame = self.frame[rows].reset_index(drop=True)
        return replace(self, frame=frame, members=pd.factorize(self.members[rows])[0])

    def sample(self, most: int, seed: int) -> "MemberTable":
        """At most so many members, picked at random."""
        return self.some(np.random.default_rng(seed).permutation(self.count)[:most])

    def affordable(self, seed: int) -> "MemberTable":
        """The table, or of a large one a sample of the members. That bounds time and memory."""
        rows, columns = self.frame.shape
        if columns > _MAX_COLUMNS:
            raise TsganError(
                f"The table has {columns:,} columns, and a panel may have {_MAX_COLUMNS}. Pick "
                "those that you need with data.columns=[…]."
            )
        most = max(_LEAST_SAMPLE, self.count * min(_MAX_ROWS, _MAX_CELLS // columns) // rows)
        if most >= self.count:
            return self
        log.info("A sample of %s members stands for the table.", f"{most:,}")
        return self.sample(most, seed)

    def halves(self, seed: int) -> tuple["MemberTable", "MemberTable"]:
        order = np.random.default_rng(seed).permutation(self.count)
        return self.some(order[::2]), self.some(order[1::2])

    def alike(self, source: Source, options: ReadOptions | None = None) -> "MemberTable":
        """Another table with these columns in these roles, such as a synthetic one.

        Its rows keep their order within a member, so that a time that falls stays a fault.
        """
        frame = _select(_read(source, options or ReadOptions()), [str(name) for name in self.frame])
        frame = frame.set_axis(self.frame.columns, axis=1)
        members = _members(frame, [self.id])
        order = np.argsort(members, kind="stable")
        return replace(self, frame=frame.iloc[order].reset_index(drop=True), members=members[order])


def read_members(
    source: Source,
    options: ReadOptions,
    attributes: Sequence[str] = (),
    categorical: Sequence[str] = (),
) -> MemberTable:
    """Read a long table. An id or a time that `options` does not name is found, and logged."""
    if options.resample:
        raise TsganError("A panel keeps its own times. Leave out data.resample.")
    frame = _read(source, options)
    ids, times, static, categories = (
        list(_select(frame, listed(option)))
        for option in (options.id_column, options.time_column, attributes, categorical)
    )
    if len(times) > 1:
        raise TsganError("A panel takes one data.time_column. Join its parts into one column.")
    ids = ids or [_find_id(frame.drop(columns=[*times, *static, *categories]))]
    members = _members(frame, ids)
    varies = frame.groupby(members, sort=False).nunique(dropna=False).max() > 1
    if not times and options.time_column is not False:
        times = _find_time(frame.loc[:, varies], members)
    if options.columns is not None:
        wanted = {*_select(frame, listed(options.columns)), *ids, *times, *static, *categories}
        frame = frame[[name for name in frame if name in wanted]]
    # Of several id columns, such as a clinic and its patient number, the finest gets the new ids.
    id_column = max(ids, key=lambda name: frame[name].nunique())
    order = np.lexsort([*(_time_order(frame[name]) for name in times), members])
    frame, members = frame.iloc[order].reset_index(drop=True), members[order]
    for name in (name for name in static if varies[name]):
        frame[name] = _filled_attribute(frame, name, members, id_column)
    constant = [name for name in frame if name in static or not varies[name]]
    constant = [name for name in constant if name not in (id_column, *times)]
    log.info(
        "A panel of %s members in %s rows. Id: %s. Time: %s. Attributes: %s.",
        *(f"{members[-1] + 1:,}", f"{len(frame):,}"),
        *(quote_some(map(str, each)) or "none" for each in (ids, times, constant)),
    )
    return MemberTable(frame, members, id_column, times[0] if times else None, constant, categories)


def _read(source: Source, options: ReadOptions) -> pd.DataFrame:
    from tsgan_lab.data.reading.typed import read_typed

    frame = read_typed(source, options)
    if frame.empty or frame.columns.has_duplicates:
        raise TsganError(
            "A panel needs rows, and a name of its own for each column. Check the table."
        )
    return frame


def _select(frame: pd.DataFrame, wanted: Sequence[str]) -> pd.DataFrame:
    present = [str(name) for name in frame]
    return frame.iloc[:, [names.require(name, present, "The table") for name in wanted]]


def _members(frame: pd.DataFrame, ids: list[Any]) -> np.ndarray:
    if (blank := frame[ids].isna().any(axis=1)).any():
        raise TsganError(
            f"Row {blank.argmax() + 1} has no id in {quote_some(map(str, ids))}. Fill it in, or "
            "delete the row."
        )
    return frame.groupby(ids, sort=False, observed=True).ngroup().to_numpy()


def _find_id(frame: pd.DataFrame) -> Any:
    """The finest column whose values repeat, and that is called an id or comes in blocks."""
    ranks = {}
    for name, column in frame.items():
        codes, distinct = pd.factorize(column)
        is_named = names.says_id(str(name))
        in_blocks = column.dtype.kind not in "fM" and (np.diff(codes) >= 0).all()
        is_time, rank = _suggests_time(name), names.id_rank(str(name))
        may_be_id = in_blocks or (column.dtype.kind not in "fM" and rank <= _OWNER_RANK)
        if 1 < len(distinct) < len(frame) and (is_named or (may_be_id and not is_time)):
            # The last three settle a tie, so that the order of the columns never does.
            is_text = column.dtype.kind not in "iuf"
            ranks[name] = not is_time, in_blocks, len(distinct), -rank, is_text, str(name)
    if not ranks:
        raise TsganError(
            "A panel is a long table, with a column that says whose each row is, and none was "
            f"found among {quote_some(map(str, frame))}. Name it with data.id_column=."
        )
    return max(ranks, key=ranks.__getitem__)


def _find_time(varying: pd.DataFrame, members: np.ndarray) -> list[Any]:
    """Of the columns that rise within each member or hold dates, the one most like a time."""
    ranks = {}
    for name, column in varying.items():
        kind = ColumnType.of(column)
        if kind.labels is None and column.notna().all():
            steps = pd.Series(kind.encode(column)).groupby(members).diff().dropna()
            if (steps > 0).all() or kind.is_date:
                is_aside = names.suggests_end(str(name)) or names.suggests_bookkeeping(str(name))
                signs = kind.is_date, _suggests_time(name), (steps >= 0).all(), not is_aside
                # Members share their times, but not their row numbers.
                ranks[name] = *signs, -column.nunique(), str(name)
    return [max(ranks, key=ranks.__getitem__)] if ranks else []


def _suggests_time(name: Any) -> bool:
    return names.suggests_time(str(name)) or bool(_OCCASIONS.search(names.as_words(str(name))))


def _time_order(times: pd.Series) -> np.ndarray:
    """A key to sort by. Labels such as "baseline" and "week 2" keep the table's order."""
    if times.isna().any():
        raise TsganError(
            f"Row {times.isna().argmax() + 1} has no time in {times.name!r}. Fill it in, or delete "
            "the row."
        )
    kind = ColumnType.of(times)
    return kind.encode(times) if kind.labels is None or kind.ordered else np.zeros(len(times))


def _filled_attribute(frame: pd.DataFrame, name: Any, members: np.ndarray, id: Any) -> pd.Series:
    """An attribute may stand on just some of a member's rows, but must not change."""
    by_member = frame[name].groupby(members)
    if (changes := by_member.transform("nunique") > 1).any():
        raise TsganError(
            f"The attribute {name!r} varies within the id {str(frame[id][changes].iloc[0])!r}. "
            "Correct it, or take it out of data.attributes."
        )
    return by_member.transform("first")
