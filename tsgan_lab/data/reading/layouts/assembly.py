"""Assemble a `Table` from rows of text, whether they came from a text file or a workbook."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.layouts.body import (
    HEAD_ROWS,
    TAIL_ROWS,
    Row,
    RowProfile,
    is_blank,
    no_data_error,
)
from tsgan_lab.data.reading.layouts.headers import column_names, labelled_rows
from tsgan_lab.data.reading.names import make_distinct, suggests_time
from tsgan_lab.data.reading.notes import counted, log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import RowLocations, Table, to_mask
from tsgan_lab.errors import TsganError

# Rows go to Arrow in batches of this many cells, which bounds the Python strings in memory.
_CELLS_AT_ONCE = 500_000
# A missing-value code such as -999 or -99.99.
_NINES = re.compile(r"(?<![\w.])-99+(?:\.9+|\.0+)?(?!\w|\.\d)")

# Cells of a title or footer line that are searched for such codes.
_NOTE_CELLS = 50


def table_from_sheet(rows: Sequence[Row], source: str, options: ReadOptions) -> Table:
    """Build a table from a sheet's rows, which may include titles and footers."""
    profile = RowProfile(rows[:HEAD_ROWS], options, source)
    stop = len(rows) - profile.footer_length(rows[profile.start :][-TAIL_ROWS:])
    names = None if options.header is False else column_names(rows[: profile.start], profile)
    body = enumerate(rows[profile.start : stop], start=profile.start + 1)
    columns, locations = stack_rows(body, profile.width, profile.width, source, "row")
    return named_table(names, columns, locations, above=rows[: profile.start], below=rows[stop:])


def stack_rows(
    rows: Iterable[tuple[int, Row]], usual: int, width: int, source: str, unit: str = "line"
) -> tuple[list[pa.Array], RowLocations]:
    """Turn (line number, cells) pairs into `width` columns, and each row's location.

    Blank lines and comments are skipped. Short rows are padded, with a warning if they have fewer
    than the `usual` number of cells. A longer row is refused, unless it is all text.
    """
    batches: list[list[pa.Array]] = []
    lines: list[int] = []
    short: list[int] = []
    remaining = iter(rows)
    while batch := list(islice(remaining, _CELLS_AT_ONCE // width + 1)):
        fitted = []
        for line, row in batch:
            if len(row) != width:
                if width > 1 and (
                    (is_blank(row[:1]) and len(row) < 2) or row[0].lstrip().startswith("#")
                ):
                    continue
                if not is_blank(row[width:]) and width > 1 and _is_prose(row):
                    row = [" ".join(row)]
                if not is_blank(row[width:]):
                    raise TsganError(
                        f"{source}, {unit} {line} has {len(row)} cells where the table has "
                        f"{width}: {quote(row[width])} is left over. Correct that {unit}."
                    )
                if 0 < len(row) < usual and kind_of(row[0]) is not Kind.TEXT:
                    short.append(line)
                row = [*row[:width], *[""] * (width - len(row))]
            fitted.append(row)
            lines.append(line)
        cells = zip(*fitted, strict=True) if fitted else [()] * width
        batches.append(
            [pa.array([cell or None for cell in column], pa.string()) for column in cells]
        )
        limits.check_shape(len(lines), width, source)
    if short:
        log.warning(
            f"{source}: {counted(len(short), unit)} with too few cells, the first being {unit} "
            f"{short[0]}. The cells missing at the end were taken for gaps."
        )
    columns = [pa.concat_arrays(pieces) for pieces in zip(*batches, strict=True)]
    return columns, RowLocations.of(source, lines, unit)


def _is_prose(row: Row) -> bool:
    return all(kind_of(cell) in (Kind.TEXT, Kind.GAP) for cell in row)


def named_table(
    names: list[str] | None,
    columns: list[pa.Array],
    locations: RowLocations,
    separator: str = "",
    above: Sequence[Row] = (),
    below: Sequence[Row] = (),
) -> Table:
    """Name the columns, and drop those that have neither a name nor a value.

    `above` and `below` are the rows around the data, which may give attributes and gap codes.
    """
    empty_error = no_data_error(locations.source, [])
    if not len(locations.line):
        raise empty_error
    if (
        names
        and len(names) == 1
        and separator != " "
        and not _is_empty(columns[-1])
        and len(columns) > 1
    ):
        log.info(f"Left out above the table: {quote(names[0])}.")
        names = None
    has_header = names is not None
    labels = _fit_names(names, columns, locations, separator) if names else [""] * len(columns)
    used = [n for n, name in enumerate(labels) if name or not _is_empty(columns[n])]
    unique_names = make_distinct(
        [labels[n] if has_header else str(count) for count, n in enumerate(used)]
    )
    header_attributes = {
        label: {name: cells[n] for name, n in zip(unique_names, used, strict=True)}
        for label, cells in labelled_rows(above, labels).items()
    }
    if not used:
        raise empty_error
    table = Table(unique_names, [columns[n] for n in used], locations, separator, has_header)
    return replace(
        table,
        header_attributes=header_attributes,
        above=above,
        gap_codes=_declared_gap_codes([*above, *below]),
    )


def _is_empty(column: pa.Array) -> bool:
    if not pa.types.is_string(column.type):
        return column.null_count == len(column)
    return not any(cell and cell.strip() for cell in column[:5].to_pylist()) and not (
        to_mask(pc.not_equal(pc.utf8_trim_whitespace(column), "")).any()
    )


def _fit_names(
    names: list[str], columns: list[pa.Array], locations: RowLocations, separator: str
) -> list[str]:
    """Return one name per column, where the header has more or fewer cells than the data."""
    missing = len(columns) - len(names)
    if separator == " " and missing < 0:
        log.warning(f"{locations.source} has more names than columns. Do the names hold spaces?")
    if missing <= 0 or all(_is_empty(column) for column in columns[len(names) :]):
        return (names + [""] * missing)[: len(columns)]
    first = [(column[0].as_py() or "").strip() for column in columns[:2]]
    if missing == 1 and kind_of(first[1]) is Kind.CLOCK:
        return [names[0], "", *names[1:]]
    # R names no column for its row labels. With commas, the cause may be a decimal comma.
    if missing == 1 and (first[0] == "1" or (separator != "," and not suggests_time(names[0]))):
        return ["", *names]
    raise TsganError(
        f"{locations.at(0)} has {len(columns)} cells, but the header has {len(names)}. If numbers "
        "hold the separator, export them in quotes; if the first line is a title, set header=false."
    )


def _declared_gap_codes(rows: Sequence[Row]) -> tuple[str, ...]:
    """Find codes such as -999 that a title or footer calls missing, or has alone on a line."""
    codes: list[str] = []
    for line in (" ".join(row[:_NOTE_CELLS]).strip() for row in rows):
        if _NINES.fullmatch(line) or re.search(r"(?i)missing|no ?(?:value|data)|fill ?value", line):
            codes += _NINES.findall(line)
    if codes:
        log.info(f"The file says that {quote_some(dict.fromkeys(codes))} marks a gap.")
    return tuple(codes)
