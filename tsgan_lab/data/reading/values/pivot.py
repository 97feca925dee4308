"""Pivot records to one row per time and one column per series."""

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.layouts.ids import count_distinct
from tsgan_lab.data.reading.notes import counted, log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.values.records import Records
from tsgan_lab.errors import TsganError

Owner = tuple[str | None, str]
"""A column's (series id, variable name). The id is None in a table without ids."""

# An id may be a typo if it has at most this many rows, and another has this many times more.
_MAX_RARE_ROWS = 2
_RARE_RATIO = 10
# From this many rows per time on average, repeats suggest a long table and not a stray row.
_MIN_LONG_ROWS_PER_TIME = 1.3


def pivot_records(
    records: Records, options: ReadOptions, are_events: bool = False
) -> tuple[pd.DataFrame, dict[str, Owner]]:
    """Return the columns asked for on sorted, distinct times, and each column's `Owner`.

    If the rows `are_events`, those of one time are added up, even if they are equal.
    """
    if records.series is None and records.times.is_unique:
        frame = records.values.set_axis(records.times)
        frame = frame if records.times.is_monotonic_increasing else frame.sort_index()
        return _select(frame, records, options)
    row, times = pd.factorize(records.times, sort=True)
    ids = [""] if records.series is None else list(records.series.categories)
    shape = len(times), len(ids) * records.values.shape[1]
    limits.check_shape(*shape, f"With a column for each id, {records.locations.source}")
    if records.series is not None:
        sizes = records.series.value_counts()
        if len(
            rare := sizes.index[(sizes <= _MAX_RARE_ROWS) & (sizes * _RARE_RATIO <= sizes.max())]
        ):
            log.warning(f"Hardly any rows belong to {quote_some(rare)}. Is the id mistyped?")
    slot = row if records.series is None else row * len(ids) + records.series.codes
    merged = _merge_repeats(records, slot, options, are_events)
    block = np.full((len(times) * len(ids), merged.shape[1]), np.nan)
    block[merged.index] = merged.to_numpy()
    # With a single variable the columns are named by id alone, unless `columns` names it. A label
    # that was left out still counts, so that leaving it out renames nothing.
    is_single = merged.shape[1] == 1 and not records.has_labels
    by_id = is_single and names.find(merged.columns[0], listed(options.columns)) is None
    labels = [_label(name, label, by_id) for label in ids for name in merged.columns]
    frame = pd.DataFrame(block.reshape(shape), times, names.make_distinct(labels), copy=False)
    return _select(frame, records, options)


def _label(name: str, series: str, by_id: bool) -> str:
    """Name a column: `price` without an id, `FR` if `by_id`, or else `price [FR]`."""
    if not series:
        return name
    return series if by_id and not series.startswith("path ") else f"{name} [{series}]"


def _merge_repeats(
    records: Records, slot: np.ndarray, options: ReadOptions, are_events: bool
) -> pd.DataFrame:
    """Merge the rows that share a `slot` (a time and a series), as where two exports overlap.

    Values that differ are refused, unless they are in one file and `resample` is set.
    """
    values = records.values.set_axis(slot)
    if count_distinct(slot) == len(slot) or values.empty:
        return values
    groups = values.groupby(level=0)
    clash = (values != groups.transform("first")).to_numpy() & values.notna().to_numpy()
    if are_events and _in_one_file(records, slot):
        return _combine(groups, records, options)
    if not clash.any():
        repeats = len(values) - groups.ngroups
        log.info(
            f"Merged {counted(repeats, 'row')} with another of the same time; no values differ."
        )
        return groups.first()
    row, column = np.argwhere(clash)[0]
    earlier = np.argmax((slot == slot[row]) & values.iloc[:, column].notna().to_numpy())
    one_file = records.locations.file[row] == records.locations.file[earlier]
    if options.resample and one_file:
        return _combine(groups, records, options)
    remedy = "Leave one of the files out, or cut the overlap from the older one."
    if one_file:
        remedy = _advice_on_repeats(records, len(values) / groups.ngroups)
    raise TsganError(
        f"{records.locations.at(row)} repeats the time {records.times[row]} of "
        f"{records.locations.at(earlier)} with another value in column "
        f"{quote(values.columns[column])}: {values.iat[row, column]:.10g}, not "
        f"{values.iat[earlier, column]:.10g}. {remedy}"
    )


def _combine(groups: DataFrameGroupBy, records: Records, options: ReadOptions) -> pd.DataFrame:
    log.warning(f"Some times come more than once; resampling takes the {options.aggregate} of all.")
    merged = groups.sum(min_count=1) if options.aggregate == "sum" else groups.mean()
    return merged.assign(**{name: groups[name].last() for name in records.levels})


def _in_one_file(records: Records, slot: np.ndarray) -> bool:
    """True if no two files share a slot, as overlapping exports would."""
    in_file = slot.astype(np.int64) * len(records.locations.files) + records.locations.file
    return count_distinct(in_file) == count_distinct(slot)


def _advice_on_repeats(records: Records, rows_per_time: float) -> str:
    if rows_per_time < _MIN_LONG_ROWS_PER_TIME:
        return (
            "Correct or delete one of the two rows. If the clocks changed there, set timezone; "
            "if the table holds several series, set id_column; to combine such rows, set resample."
        )
    among = "no column was found that tells"
    if records.id_columns:
        among = f"{quote_some(records.id_columns)} does not tell"
    return (
        f"A time has {rows_per_time:.2g} rows on average, as in a long table of several series, "
        f"but {among} them apart. Set id_column to the columns that do (there are "
        f"{quote_some(records.id_columns + records.column_choices)}), or export the table again "
        "with its ids. If the rows are events of one series, set resample and aggregate."
    )


def _select(
    frame: pd.DataFrame, records: Records, options: ReadOptions
) -> tuple[pd.DataFrame, dict[str, Owner]]:
    """Keep the columns that `columns` names, in its spelling. It may name variables or ids."""
    present, variables = list(frame.columns), list(records.values.columns)
    ids = [] if records.series is None else list(records.series.categories)
    owners: list[Owner] = [(label, name) for label in ids or [None] for name in variables]
    if records.value_name:
        ids, variables = variables, [records.value_name]
        owners = [(label, records.value_name) for label in ids]
    if options.columns is None:
        return frame, dict(zip(present, owners, strict=True))
    in_full = {_label(name, label or "", by_id=False): n for n, (label, name) in enumerate(owners)}
    picked: dict[str, int] = {}
    asked = listed(options.columns)
    for name, position in zip(asked, names.find_all(asked, present), strict=True):
        if position is not None:
            picked[name] = position
        elif name in in_full:
            picked[name] = in_full[name]
        elif (value := names.find(name, variables)) is not None:
            labels = list(in_full) if records.value_name else present
            picked |= {labels[n]: n for n in range(value, len(present), len(variables))}
        elif (series := names.find(name, ids)) is not None:
            picked |= {
                present[n]: n for n in range(series * len(variables), (series + 1) * len(variables))
            }
        elif name not in records.attribute_cells:
            raise names.unknown_column(
                name, present if ids else records.column_choices, records.locations.source
            )
    frame = frame.iloc[:, list(picked.values())].set_axis(list(picked), axis=1)
    return frame, {label: owners[position] for label, position in picked.items()}
