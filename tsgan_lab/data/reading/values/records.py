"""`Records`: a table's parsed rows in the file's order, where times may be unsorted or repeated."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.either_pandas import in_usual_unit
from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.ids import find_ids, label_rows, named_ids
from tsgan_lab.data.reading.layouts.missed_times import check_for_missed_times
from tsgan_lab.data.reading.notes import counted, log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.panel import Roles
from tsgan_lab.data.reading.table import RowLocations, Table
from tsgan_lab.data.reading.times.time_column import read_times
from tsgan_lab.data.reading.values.attributes import (
    AttributeCells,
    find_attributes,
    read_levels,
    recoded,
)
from tsgan_lab.data.reading.values.labels import find_labels
from tsgan_lab.data.reading.values.numbers import read_numbers, warn_of_gap_codes
from tsgan_lab.errors import TsganError


@dataclass(frozen=True)
class Records:
    """One time and one row of floats for each row of the table."""

    times: pd.Index
    values: pd.DataFrame
    locations: RowLocations
    series: pd.Categorical | None
    """In a long table, the series that each row belongs to."""
    column_choices: list[str]
    """The column names that an error message offers as choices."""
    numbered: bool = False
    """True if the table has no times, so that `times` holds row numbers."""
    id_columns: list[str] = field(default_factory=list)
    attribute_cells: AttributeCells = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    """The categories of each text column. Its numbers in `values` index this list."""
    value_name: str | None = None
    """Set if each column of `values` is one id's series: the variable that all hold."""
    has_labels: bool = False
    """True if a column of numbers was left out as an id, a row counter or a second time."""
    mark_ends: bool = False
    """True if each time is the end of its interval."""

    def take(self, keep: np.ndarray) -> Self:
        if keep.all():
            return self
        return replace(
            self,
            times=self.times[keep],
            values=self.values[keep],
            locations=self.locations.take(keep),
            series=None if self.series is None else self.series[keep],
        )

    def empty_rows(self) -> np.ndarray:
        return np.isnan(self.values.to_numpy()).all(axis=1)

    def row_groups(self) -> np.ndarray:
        """A group number for each row: one group per series and file."""
        files = self.locations.file.astype(np.int64)
        if self.series is None:
            return files
        return files * len(self.series.categories) + self.series.codes

    def locate(self, time: object) -> str:
        """The file and line of the first row at `time`, for a message."""
        return self.locations.at(np.argmax(self.times == time))


def read_records(table: Table, options: ReadOptions, roles: Roles) -> Records:
    """Sort a table's columns into times, ids, attributes and values, and parse them."""
    with_empty_rows, table = table, table.take(~table.empty_rows())
    if not len(table):
        table = with_empty_rows
    kinds = [table.kind(position) for position in range(len(table.names))]
    attributes, covariates = (
        _positions(roles.attributes, table),
        _positions(roles.covariates, table),
    )
    times = read_times(table, _without_dates(kinds, attributes, options), options)
    if times.index is None and options.time_column is None and options.id_column is None:
        check_for_missed_times(table, kinds)
    if times.index is None and len(with_empty_rows) > len(table):
        log.warning(
            f"{counted(len(with_empty_rows) - len(table), 'empty row')} between values became gaps."
        )
        table = with_empty_rows
    free = [position for position in range(len(kinds)) if position not in times.columns]
    ids = [] if table.value_name else named_ids(table, options)
    if options.id_column is None and not table.value_name:
        candidates = [position for position in free if position not in covariates]
        ids = find_ids(
            table,
            kinds,
            times.index,
            candidates,
            attributes,
            roles.collection,
            options.reader_version,
        )
    free = [position for position in free if position not in ids + attributes]
    series = _series_ids(table if options.reader_version == 1 else _plain_spaces(table, ids), ids)

    found = names.find_all(listed(options.columns), table.names)
    asked = [n for n in dict.fromkeys(found) if n is not None and n not in attributes]
    is_in_parts = len(times.columns) > 1 and kinds[times.columns[0]] is Kind.NUMBER
    keys = ids if is_in_parts else ids + times.columns[:1]
    if labelling := [table.names[n] for n in asked if n in keys]:
        raise TsganError(
            f"{quote_some(labelling)} labels the rows. Take it out of columns, or set time_column."
        )
    has_ids = series is not None or table.value_name is not None
    # In a long table `columns` may name ids. Then all values are read, and `pivot` selects.
    exact = options.columns is not None and (not has_ids or None not in found)
    rest = [n for n in free if n in covariates or table.names[n] not in table.descriptive]
    wanted = asked if exact else [n for n in rest if kinds[n] not in (Kind.DATE, Kind.CLOCK)]
    others = sorted(set(free) - set(wanted))
    values, levels = _read_values(table, wanted, others, covariates, options, exact)
    labels: dict[str, str] = {}
    is_arranged = table.is_own_output or table.value_name or exact
    if options.reader_version > 1 and roles.series is not None and not is_arranged:
        keep = {table.names[n] for n in asked + covariates + _positions(roles.series, table)}
        labels = find_labels(table, values, times.index, series, keep)
    for name, what in labels.items():
        log.info(f"Left out {quote(name)} as {what}. To read it, name it in columns.")
        del values[name]

    if table.is_own_output:  # the series themselves may be named "path" or "time"
        values = values.rename(columns={"path (2)": "path", "time (2)": "time"})
    index = times.index
    if index is None:
        rows = pd.Series(np.zeros(len(table)) if series is None else series.codes)
        index = pd.Index(rows.groupby(rows).cumcount().to_numpy())
    return Records(
        in_usual_unit(index),
        values,
        table.locations,
        series,
        column_choices=[table.names[position] for position in free],
        numbered=times.index is None,
        id_columns=[table.names[position] for position in ids] or list(table.id_columns),
        value_name=table.value_name,
        attribute_cells=find_attributes(table, roles.attributes, series, options),
        levels=levels,
        has_labels=bool(labels),
        mark_ends=times.mark_ends,
    )


def _without_dates(kinds: list[Kind], attributes: list[int], options: ReadOptions) -> list[Kind]:
    """Hide the dates among the attributes, so that a date of birth is never the rows' time."""
    dated = [n for n in attributes if kinds[n] is Kind.DATE and options.reader_version > 1]
    return [Kind.GAP if position in dated else kind for position, kind in enumerate(kinds)]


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
    """Parse the `wanted` columns. Return their values, and the categories of text covariates.

    Other text is an error if `exact`, and is left out if not. `others` may show the decimal mark.
    """
    categorical = {
        n: parsed for n in covariates if n in wanted and (parsed := read_levels(table, n, options))
    }
    numeric = [position for position in wanted if position not in categorical]
    values = read_numbers(table, numeric, options, required=exact, evidence=others)
    warn_of_gap_codes(values)
    if not exact:
        if values.empty and not categorical:
            _refuse_text_only(table, numeric, options)
        if text := [table.names[n] for n in numeric if table.names[n] not in values]:
            log.info(f"Left out as text: {quote_some(text)}.")
    if categorical:
        values = values.assign(**{table.names[n]: codes for n, (_, codes) in categorical.items()})
        values = values[[table.names[n] for n in wanted if table.names[n] in values]]
    return values, {table.names[n]: levels for n, (levels, _) in categorical.items()}


def _plain_spaces(table: Table, positions: list[int]) -> Table:
    """Replace no-break spaces, which would split a series into two that look alike."""
    columns = list(table.columns)
    for position in (n for n in positions if pa.types.is_string(columns[n].type)):
        columns[position] = pc.replace_substring(columns[position], "\xa0", " ")
    return replace(table, columns=columns)


def _series_ids(table: Table, ids: list[int]) -> pd.Categorical | None:
    """Return each row's series id; None for a wide table, or for a single sample path."""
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
    """Refuse rows without an id, unless there are as many as of a named series (say, a total)."""
    blank = next((code for code, label in enumerate(labels) if not label.strip()), None)
    if blank is not None and len(labels) > 1:
        sizes = np.bincount(codes)
        others = np.delete(sizes, blank)
        if not others.min() <= sizes[blank] <= others.max():
            more = f", nor have {sizes[blank] - 1:,} more" if sizes[blank] > 1 else ""
            raise TsganError(
                f"{table.locations.at(np.argmax(codes == blank))} has no id in "
                f"{quote_some(table.names[n] for n in ids)}{more}. Fill it in, or delete the row."
            )


def _refuse_text_only(table: Table, positions: list[int], options: ReadOptions) -> None:
    """Raise for a table without numbers, naming a cell that is not one if possible."""
    if positions:
        read_numbers(table, positions[-1:], options, required=True)
    raise TsganError(
        f"{table.locations.source} has no column of numbers, only {quote_some(table.names)}."
    )


def join_records(parts: Sequence[Records]) -> Records:
    """Stack the records of several files, matching their columns by name."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if _index_kind(part) != _index_kind(first):
            raise TsganError(
                f"{first.locations.source} has {_index_kind(first)}, "
                f"but {part.locations.source} has {_index_kind(part)}. "
                "Read like files only (a glob can pick them), or set timezone."
            )
    spelling: dict[str, str] = {}

    def spelled(name: str) -> str:
        return spelling.setdefault(names.normalised(name), name)

    frames = [part.values.rename(columns=spelled) for part in parts]
    levels: dict[str, list[str]] = {}
    attribute_cells: AttributeCells = {}
    for part in parts:
        for name, part_levels in part.levels.items():
            levels[spelled(name)] = sorted({*part_levels, *levels.get(spelled(name), ())})
        for name, pairs in part.attribute_cells.items():
            attribute_cells.setdefault(name, []).extend(pairs)
    for frame, part in zip(frames, parts, strict=True):
        for name, part_levels in part.levels.items():
            frame[spelled(name)] = recoded(frame[spelled(name)], part_levels, levels[spelled(name)])
    limits.check_shape(sum(map(len, frames)), len(spelling), first.locations.source)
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
        RowLocations.join([part.locations for part in parts]),
        None
        if first.series is None
        else pd.api.types.union_categoricals([p.series for p in parts]),
        list(dict.fromkeys(name for part in parts for name in part.column_choices)),
        first.numbered,
        first.id_columns,
        attribute_cells,
        levels,
        first.value_name,
        any(part.has_labels for part in parts),
        all(part.mark_ends for part in parts),
    )


def _index_kind(records: Records) -> str:
    """Describe the kind of index, which files must share to be joined."""
    if not isinstance(records.times, pd.DatetimeIndex):
        times = "no times" if records.numbered else "step numbers"
    else:
        times = "local times" if records.times.tz is None else "times with a zone"
    return times if records.series is None else f"ids and {times}"
