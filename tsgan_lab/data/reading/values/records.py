"""Rows of numbers with their times, as the file has them: unsorted, perhaps repeated."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.doubts import refuse_unread_layout
from tsgan_lab.data.reading.layouts.ids import find_ids, label_rows, named_ids
from tsgan_lab.data.reading.notes import counted, log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.panel import Roles
from tsgan_lab.data.reading.table import Origins, Table
from tsgan_lab.data.reading.times.columns import read_times
from tsgan_lab.data.reading.values.attributes import Facts, find_facts, read_levels, recoded
from tsgan_lab.data.reading.values.numbers import read_numbers, warn_of_codes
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
    id_columns: list[str] = field(default_factory=list)
    facts: Facts = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    """For each column of `values` that was text, the levels whose positions it holds."""
    value_name: str | None = None
    """If each column of `values` is an id, the name of what they all hold."""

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


def read_records(table: Table, options: ReadOptions, roles: Roles) -> Records:
    """Tell times, ids and values apart, and read them."""
    whole, table = table, table.take(~table.empty_rows())
    if not len(table):
        table = whole
    kinds = [table.kind(position) for position in range(len(table.names))]
    times = read_times(table, kinds, options)
    if times.index is None and options.time_column is None and options.id_column is None:
        refuse_unread_layout(table, kinds)
    if times.index is None and len(whole) > len(table):
        log.warning(f"{counted(len(whole) - len(table), 'empty row')} between values became gaps.")
        table = whole
    free = [position for position in range(len(kinds)) if position not in times.columns]
    attributes, covariates = (
        _positions(roles.attributes, table),
        _positions(roles.covariates, table),
    )
    ids = [] if table.value_name else named_ids(table, options)
    if options.id_column is None and not table.value_name:
        candidates = [position for position in free if position not in covariates]
        ids = find_ids(table, kinds, times.index, candidates, attributes)
    free = [position for position in free if position not in ids + attributes]
    series = _series(table, ids)

    found = names.find_all(listed(options.columns), table.names)
    asked = [n for n in dict.fromkeys(found) if n is not None and n not in attributes]
    if spent := [table.names[n] for n in asked if n in ids + times.columns[:1]]:
        raise TsganError(
            f"{quote_some(spent)} labels the rows. Take it out of columns, or set time_column."
        )
    has_ids = series is not None or table.value_name is not None
    exact = options.columns is not None and (not has_ids or None not in found)
    rest = [n for n in free if n in covariates or table.names[n] not in table.descriptive]
    wanted = asked if exact else [n for n in rest if kinds[n] not in (Kind.DATE, Kind.CLOCK)]
    others = sorted(set(free) - set(wanted))
    values, levels = _read_values(table, wanted, others, covariates, options, exact)

    if table.is_own_output:  # where the user's own names may be these two again
        values = values.rename(columns={"path (2)": "path", "time (2)": "time"})
    index = times.index
    if index is None:
        rows = pd.Series(np.zeros(len(table)) if series is None else series.codes)
        index = pd.Index(rows.groupby(rows).cumcount().to_numpy())
    return Records(
        index,
        values,
        table.origins,
        series,
        offered=[table.names[position] for position in free],
        numbered=times.index is None,
        id_columns=[table.names[position] for position in ids] or list(table.id_columns),
        value_name=table.value_name,
        facts=find_facts(table, roles.attributes, series, options),
        levels=levels,
    )


def _positions(wanted: Sequence[str], table: Table) -> list[int]:
    return [position for position in names.find_all(wanted, table.names) if position is not None]


def _read_values(
    table: Table,
    wanted: list[int],
    others: list[int],
    covariates: list[int],
    options: ReadOptions,
    exact: bool,
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    coded = {n: got for n in covariates if n in wanted and (got := read_levels(table, n, options))}
    numeric = [position for position in wanted if position not in coded]
    values = read_numbers(table, numeric, options, required=exact, witnesses=others)
    warn_of_codes(values)
    if not exact:
        if values.empty and not coded:
            _refuse_text_only(table, numeric, options)
        if text := [table.names[n] for n in numeric if table.names[n] not in values]:
            log.info(f"Left out as text: {quote_some(text)}.")
    if coded:
        values = values.assign(**{table.names[n]: codes for n, (_, codes) in coded.items()})
        values = values[[table.names[n] for n in wanted if table.names[n] in values]]
    return values, {table.names[n]: levels for n, (levels, _) in coded.items()}


def _series(table: Table, ids: list[int]) -> pd.Categorical | None:
    if not ids:
        return None
    labels, codes = label_rows(table, ids)
    _refuse_missing_id(table, ids, labels, codes)
    if table.is_own_output and ids == [0]:
        if len(labels) == 1:
            return None
        labels = [f"path {label}" for label in labels]
    by = quote_some(table.names[position] for position in ids)
    log.info(f"A long table of {len(labels):,} series, told apart by {by}.")
    return pd.Categorical.from_codes(codes, names.make_distinct(labels))


def _refuse_missing_id(table: Table, ids: list[int], labels: list[str], codes: np.ndarray) -> None:
    """A whole series may go without a name, such as the total of the others; a few rows may not."""
    blank = next((code for code, label in enumerate(labels) if not label.strip()), None)
    if blank is not None and len(labels) > 1:
        sizes = np.bincount(codes)
        others = np.delete(sizes, blank)
        if not others.min() <= sizes[blank] <= others.max():
            more = f", nor have {sizes[blank] - 1:,} more" if sizes[blank] > 1 else ""
            raise TsganError(
                f"{table.origins.at(np.argmax(codes == blank))} has no id in "
                f"{quote_some(table.names[n] for n in ids)}{more}. Fill it in, or delete the row."
            )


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

    def spelled(name: str) -> str:
        return spelling.setdefault(names.fold(name), name)

    frames = [part.values.rename(columns=spelled) for part in parts]
    levels: dict[str, list[str]] = {}
    facts: Facts = {}
    for part in parts:
        for name, own in part.levels.items():
            levels[spelled(name)] = sorted({*own, *levels.get(spelled(name), ())})
        for name, pairs in part.facts.items():
            facts.setdefault(name, []).extend(pairs)
    for frame, part in zip(frames, parts, strict=True):
        for name, own in part.levels.items():
            frame[spelled(name)] = recoded(frame[spelled(name)], own, levels[spelled(name)])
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
        first.id_columns,
        facts,
        levels,
        first.value_name,
    )


def _nature(records: Records) -> str:
    if not isinstance(records.times, pd.DatetimeIndex):
        times = "no times" if records.numbered else "step numbers"
    else:
        times = "local times" if records.times.tz is None else "times with a zone"
    return times if records.series is None else f"ids and {times}"
