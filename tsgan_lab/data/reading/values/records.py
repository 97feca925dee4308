"""Rows of numbers with their times, as the file has them: unsorted, perhaps repeated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.shapes import find_ids, with_times_down
from tsgan_lab.data.reading.notes import counted, log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Origins, Table, distinct
from tsgan_lab.data.reading.times.columns import read_times
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.data.writing import undo_spreadsheet_safe
from tsgan_lab.errors import TsganError


@dataclass(frozen=True)
class Records:
    times: pd.Index
    values: pd.DataFrame
    origins: Origins
    series: pd.Categorical | None
    """In a long table, the series that each row belongs to."""
    offered: list[str]
    """All the names that a user could have asked for."""
    numbered: bool = False
    """Whether the times are only the order of the rows."""

    def take(self, keep: np.ndarray) -> Self:
        if keep.all():
            return self
        return replace(
            self,
            times=self.times[keep],
            values=self.values[keep],
            origins=self.origins.take(keep),
            series=None if self.series is None else self.series[keep],
        )

    def empty_rows(self) -> np.ndarray:
        return np.isnan(self.values.to_numpy()).all(axis=1)

    def runs(self) -> np.ndarray:
        """A number for each row, the same within one series of one file."""
        files = self.origins.file.astype(np.int64)
        if self.series is None:
            return files
        return files * len(self.series.categories) + self.series.codes

    def locate(self, time: object) -> str:
        return self.origins.at(np.argmax(self.times == time))


def read_records(table: Table, options: ReadOptions) -> Records:
    """Tell times, ids and values apart, and read them."""
    if options.time_column is None:
        table = with_times_down(table)
    whole, table = table, table.take(~table.empty_rows())
    if not len(table):
        table = whole
    kinds = [table.kind(position) for position in range(len(table.names))]
    times = read_times(table, kinds, options)
    if times.index is None and len(whole) > len(table):
        log.warning(f"{counted(len(whole) - len(table), 'empty row')} between values became gaps.")
        table = whole
    free = [position for position in range(len(kinds)) if position not in times.columns]
    ids = find_ids(table, kinds, times.index, free, options)
    free = [position for position in free if position not in ids]
    series = _series(table, ids)

    found = [names.find(name, table.names) for name in listed(options.columns)]
    asked = list(dict.fromkeys(position for position in found if position is not None))
    if spent := [table.names[n] for n in asked if n in ids + times.columns[:1]]:
        raise TsganError(
            f"{quote_some(spent)} labels the rows. Take it out of columns, or set time_column."
        )
    exact = options.columns is not None and (series is None or None not in found)
    wanted = asked if exact else [n for n in free if kinds[n] not in (Kind.DATE, Kind.CLOCK)]
    values = read_numbers(
        table, wanted, options, required=exact, witnesses=[n for n in free if n not in wanted]
    )
    if not exact:
        if values.empty:
            _refuse_text_only(table, wanted, options)
        if text := [table.names[n] for n in wanted if table.names[n] not in values]:
            log.info(f"Left out as text: {quote_some(text)}.")

    if table.is_own_output:  # where the user's own names may be these two again
        values = values.rename(columns={"path (2)": "path", "time (2)": "time"})
    index = times.index
    if index is None:
        rows = pd.Series(np.zeros(len(table)) if series is None else series.codes)
        index = pd.Index(rows.groupby(rows).cumcount().to_numpy())
    offered = [table.names[position] for position in free]
    return Records(index, values, table.origins, series, offered, numbered=times.index is None)


def _series(table: Table, ids: list[int]) -> pd.Categorical | None:
    if not ids:
        return None
    cells = [table.text(position) for position in ids]
    joined, codes = distinct(pc.binary_join_element_wise(*cells, "\x1f"))
    limits.check_shape(1, len(joined), f"With a column for each id, {table.origins.source}")
    labels = [" ".join(map(undo_spreadsheet_safe, label.split("\x1f"))) for label in joined]
    if table.is_own_output and ids == [0]:
        if len(labels) == 1:
            return None
        labels = [f"path {label}" for label in labels]
    by = quote_some(table.names[position] for position in ids)
    log.info(f"A long table of {len(labels):,} series, told apart by {by}.")
    return pd.Categorical.from_codes(codes, names.make_distinct(labels))


def _refuse_text_only(table: Table, positions: list[int], options: ReadOptions) -> None:
    if positions:
        read_numbers(table, positions[-1:], options, required=True)
    raise TsganError(
        f"{table.origins.source} has no column of numbers, only {quote_some(table.names)}."
    )


def join_records(parts: Sequence[Records]) -> Records:
    """Stack the records of files whose headers differ; columns meet by name."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if _nature(part) != _nature(first):
            raise TsganError(
                f"{first.origins.source} has {_nature(first)}, but {part.origins.source} has "
                f"{_nature(part)}. Read like files only (a glob can pick them), or set timezone."
            )
    spelling: dict[str, str] = {}
    frames = [
        p.values.rename(columns=lambda n: spelling.setdefault(names.fold(n), n)) for p in parts
    ]
    limits.check_shape(sum(map(len, frames)), len(spelling), first.origins.source)
    if any(frame.shape[1] < len(spelling) for frame in frames):
        log.warning(f"The files do not all have the same columns: {quote_some(spelling.values())}.")
    times = [part.times for part in parts]
    if first.numbered:
        times = [pd.RangeIndex(sum(map(len, times)))]
    elif len({str(getattr(index, "tz", None)) for index in times}) > 1:
        times = [index.tz_convert("UTC") for index in times]
    return Records(
        times[0].append(times[1:]),
        pd.concat(frames, ignore_index=True),
        Origins.join([part.origins for part in parts]),
        None
        if first.series is None
        else pd.api.types.union_categoricals([p.series for p in parts]),
        list(dict.fromkeys(name for part in parts for name in part.offered)),
        first.numbered,
    )


def _nature(records: Records) -> str:
    if not isinstance(records.times, pd.DatetimeIndex):
        times = "no times" if records.numbered else "step numbers"
    else:
        times = "local times" if records.times.tz is None else "times with a zone"
    return times if records.series is None else f"ids and {times}"
