"""Build a table from rows of text, whatever kind of file they came from."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.layouts.body import HEAD_ROWS, TAIL_ROWS, Layout, Row, is_blank, no_rows
from tsgan_lab.data.reading.layouts.headers import column_names, labelled_rows
from tsgan_lab.data.reading.names import make_distinct, suggests_time
from tsgan_lab.data.reading.notes import counted, log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Origins, Table, mask
from tsgan_lab.errors import TsganError

_CELLS_AT_ONCE = 500_000
_NINES = re.compile(r"(?<![\w.])-99+(?:\.9+|\.0+)?(?!\w|\.\d)")


def table_from_sheet(rows: Sequence[Row], source: str, options: ReadOptions) -> Table:
    """A table from rows of one width that may include titles and footers."""
    layout = Layout(rows[:HEAD_ROWS], options, source)
    stop = len(rows) - layout.footer_length(rows[layout.start :][-TAIL_ROWS:])
    names = None if options.header is False else column_names(rows[: layout.start], layout)
    body = enumerate(rows[layout.start : stop], start=layout.start + 1)
    columns, origins = stack_rows(body, layout.width, layout.width, source, "row")
    return named_table(names, columns, origins, above=rows[: layout.start], below=rows[stop:])


def stack_rows(
    rows: Iterable[tuple[int, Row]], usual: int, width: int, source: str, unit: str = "line"
) -> tuple[list[pa.Array], Origins]:
    """Turn numbered rows, mostly of `usual` cells, into `width` columns."""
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
    return columns, Origins.of(source, lines, unit)


def _is_prose(row: Row) -> bool:
    return all(kind_of(cell) in (Kind.TEXT, Kind.GAP) for cell in row)


def named_table(
    names: list[str] | None,
    columns: list[pa.Array],
    origins: Origins,
    separator: str = "",
    above: Sequence[Row] = (),
    below: Sequence[Row] = (),
) -> Table:
    """Put names to columns, and drop the columns that are mere spacing."""
    nothing = no_rows(origins.source, [])
    if not len(origins.line):
        raise nothing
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
    labels = _fit_names(names, columns, origins, separator) if names else [""] * len(columns)
    used = [n for n, name in enumerate(labels) if name or not _is_empty(columns[n])]
    own = make_distinct([labels[n] if has_header else str(count) for count, n in enumerate(used)])
    about = {
        label: {name: cells[n] for name, n in zip(own, used, strict=True)}
        for label, cells in labelled_rows(above, labels).items()
    }
    if not used:
        raise nothing
    table = Table(own, [columns[n] for n in used], origins, separator, has_header)
    return replace(table, about=about, above=above, stated_gaps=_stated_gaps([*above, *below]))


def _is_empty(column: pa.Array) -> bool:
    if not pa.types.is_string(column.type):
        return column.null_count == len(column)
    return not any(cell and cell.strip() for cell in column[:5].to_pylist()) and not (
        mask(pc.not_equal(pc.utf8_trim_whitespace(column), "")).any()
    )


def _fit_names(
    names: list[str], columns: list[pa.Array], origins: Origins, separator: str
) -> list[str]:
    missing = len(columns) - len(names)
    if separator == " " and missing < 0:
        log.warning(f"{origins.source} has more names than columns. Do the names hold spaces?")
    if missing <= 0 or all(_is_empty(column) for column in columns[len(names) :]):
        return (names + [""] * missing)[: len(columns)]
    first = [(column[0].as_py() or "").strip() for column in columns[:2]]
    if missing == 1 and kind_of(first[1]) is Kind.CLOCK:
        return [names[0], "", *names[1:]]
    # R names no column for its row labels. With commas, the cause may be a decimal comma.
    if missing == 1 and (first[0] == "1" or (separator != "," and not suggests_time(names[0]))):
        return ["", *names]
    raise TsganError(
        f"{origins.at(0)} has {len(columns)} cells, but the header has {len(names)}. If numbers "
        "hold the separator, export them in quotes; if the first line is a title, set header=false."
    )


def _stated_gaps(rows: Sequence[Row]) -> tuple[str, ...]:
    """Codes of nines that a line around the table calls missing, or that stand alone on one."""
    codes: list[str] = []
    for line in (" ".join(row[:50]).strip() for row in rows):
        if _NINES.fullmatch(line) or re.search(r"(?i)missing|no ?(?:value|data)|fill ?value", line):
            codes += _NINES.findall(line)
    if codes:
        log.info(f"The file says that {quote_some(dict.fromkeys(codes))} marks a gap.")
    return tuple(codes)
