"""From records to one row for each time and one column for each series."""

import numpy as np
import pandas as pd

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.layouts.ids import count_distinct
from tsgan_lab.data.reading.notes import counted, log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.values.records import Records
from tsgan_lab.errors import TsganError

Owner = tuple[str | None, str]
"""A column's id, if the table has ids, and the name of its value."""


def widen(records: Records, options: ReadOptions) -> tuple[pd.DataFrame, dict[str, Owner]]:
    """A frame on the sorted, distinct times with the columns asked for, and whose each is."""
    if records.series is None and records.times.is_unique:
        frame = records.values.set_axis(records.times)
        frame = frame if records.times.is_monotonic_increasing else frame.sort_index()
        return _select(frame, records, options)
    row, times = pd.factorize(records.times, sort=True)
    ids = [""] if records.series is None else list(records.series.categories)
    shape = len(times), len(ids) * records.values.shape[1]
    limits.check_shape(*shape, f"With a column for each id, {records.origins.source}")
    if records.series is not None:
        sizes = records.series.value_counts()
        if len(rare := sizes.index[(sizes <= 2) & (sizes * 10 <= sizes.max())]):
            log.warning(f"Hardly any rows belong to {quote_some(rare)}. Is the id mistyped?")
    slot = row if records.series is None else row * len(ids) + records.series.codes
    merged = _merge_repeats(records, slot, options)
    block = np.full((len(times) * len(ids), merged.shape[1]), np.nan)
    block[merged.index] = merged.to_numpy()
    # A lone column of values lends no name, unless it was picked by that name.
    by_id = merged.shape[1] == 1 and names.find(merged.columns[0], listed(options.columns)) is None
    labels = [_label(name, label, by_id) for label in ids for name in merged.columns]
    frame = pd.DataFrame(block.reshape(shape), times, names.make_distinct(labels), copy=False)
    return _select(frame, records, options)


def _label(name: str, series: str, by_id: bool) -> str:
    if not series:
        return name
    return series if by_id and not series.startswith("path ") else f"{name} [{series}]"


def _merge_repeats(records: Records, slot: np.ndarray, options: ReadOptions) -> pd.DataFrame:
    """Rows for the same time become one if they agree, as where two exports overlap."""
    values = records.values.set_axis(slot)
    if count_distinct(slot) == len(slot) or values.empty:
        return values
    groups = values.groupby(level=0)
    clash = (values != groups.transform("first")).to_numpy() & values.notna().to_numpy()
    if not clash.any():
        again = len(values) - groups.ngroups
        log.info(f"Merged {counted(again, 'row')} with another of the same time; no values differ.")
        return groups.first()
    row, column = np.argwhere(clash)[0]
    earlier = np.argmax((slot == slot[row]) & values.iloc[:, column].notna().to_numpy())
    one_file = records.origins.file[row] == records.origins.file[earlier]
    if options.resample and one_file:
        log.warning(
            f"Some times come more than once; resampling takes the {options.aggregate} of all."
        )
        merged = groups.sum(min_count=1) if options.aggregate == "sum" else groups.mean()
        return merged.assign(**{name: groups[name].last() for name in records.levels})
    remedy = "Leave one of the files out, or cut the overlap from the older one."
    if one_file:
        remedy = _advice_on_repeats(records, len(values) / groups.ngroups)
    raise TsganError(
        f"{records.origins.at(row)} repeats the time {records.times[row]} of "
        f"{records.origins.at(earlier)} with another value in column "
        f"{quote(values.columns[column])}: {values.iat[row, column]:.10g}, not "
        f"{values.iat[earlier, column]:.10g}. {remedy}"
    )


def _advice_on_repeats(records: Records, rows_a_time: float) -> str:
    if rows_a_time < 1.3:
        return (
            "Correct or delete one of the two rows. If the clocks changed there, set timezone; "
            "if the table holds several series, set id_column; to combine such rows, set resample."
        )
    among = "no column was found that tells"
    if records.id_columns:
        among = f"{quote_some(records.id_columns)} does not tell"
    return (
        f"A time has {rows_a_time:.2g} rows on average, as in a long table of several series, but "
        f"{among} them apart. Set id_column to the columns that do (there are "
        f"{quote_some(records.id_columns + records.offered)}), or export the table again with its "
        "ids. If the rows are events of one series, set resample and aggregate."
    )


def _select(
    frame: pd.DataFrame, records: Records, options: ReadOptions
) -> tuple[pd.DataFrame, dict[str, Owner]]:
    """The columns asked for, as they were spelled. In a long table, ids and values both count."""
    have, read = list(frame.columns), list(records.values.columns)
    ids = [] if records.series is None else list(records.series.categories)
    owners: list[Owner] = [(label, name) for label in ids or [None] for name in read]
    if records.value_name:
        ids, read = read, [records.value_name]
        owners = [(label, records.value_name) for label in ids]
    if options.columns is None:
        return frame, dict(zip(have, owners, strict=True))
    in_full = {_label(name, label or "", by_id=False): n for n, (label, name) in enumerate(owners)}
    picked: dict[str, int] = {}
    asked = listed(options.columns)
    for name, position in zip(asked, names.find_all(asked, have), strict=True):
        if position is not None:
            picked[name] = position
        elif name in in_full:
            picked[name] = in_full[name]
        elif (value := names.find(name, read)) is not None:
            labels = list(in_full) if records.value_name else have
            picked |= {labels[n]: n for n in range(value, len(have), len(read))}
        elif (series := names.find(name, ids)) is not None:
            picked |= {have[n]: n for n in range(series * len(read), (series + 1) * len(read))}
        elif name not in records.facts:
            raise names.unknown_column(
                name, have if ids else records.offered, records.origins.source
            )
    frame = frame.iloc[:, list(picked.values())].set_axis(list(picked), axis=1)
    return frame, {label: owners[position] for label, position in picked.items()}
