"""Read CSV, TSV and text aligned with spaces."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.files.separators import SPACES, find_separator, split
from tsgan_lab.data.reading.layouts.assembly import named_table, stack_rows
from tsgan_lab.data.reading.layouts.body import HEAD_ROWS, TAIL_ROWS, Row, RowProfile, is_comment
from tsgan_lab.data.reading.layouts.headers import column_names
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import RowLocations, Table
from tsgan_lab.errors import TsganError

# The head, from which the layout is learned, ends at HEAD_ROWS or after this many bytes.
_HEAD_BYTES = 2**19
_MAX_HEAD_LINES = 20_000  # comments included
_MAX_LINE_BYTES = 2**24
# The first columns of a wide table are always read as text, as times and ids are among them.
_TEXT_COLUMNS = 16

# The head has this many rows however long they are.
_MIN_HEAD_ROWS = 30
# Lines searched for the closing quote of a cell in the head.
_MAX_QUOTED_LINES = 50
# Rows from which a wide table's column types are guessed.
_TYPE_SAMPLE_ROWS = 5
# Bytes searched for a space before a quote, which Arrow's parser would not skip.
_QUOTE_SEARCH_BYTES = 10_000
_ARROW_BLOCK_BYTES = 2**22


def read_delimited(text: bytes, source: str, options: ReadOptions) -> Table:
    """Split UTF-8 `text`, whose lines end in a line feed, into a table.

    The separator, header and footer are found from the first and last lines. The rows between go to
    Arrow's CSV parser, or to Python's slower one if they are uneven.
    """
    lines = _head_lines(text, source)
    is_own_output = lines[0].startswith("path,time,")
    separator = "," if is_own_output else find_separator(lines, options, source)
    if separator in ";\t" and all(line.endswith(",") for line in lines if separator in line):
        # A spreadsheet that expects commas pads the lines with them.
        text = re.sub(rb"(?m),+$", b"", text)
        lines = _head_lines(text, source)
    aligned = text
    if separator == SPACES:
        # A missing-value code may fill its field and touch the cell before: "12.5-999.9".
        text = re.sub(rb"(\.\d+)(?=-99+\.\d)", rb"\1 ", text)
        text = re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", text).replace(b"\t", b" ")
        lines = _head_lines(text, source)
    limits.check_shape(
        1, max(len(split(line, separator)) for line in lines[:5] + lines[-1:]), source
    )
    head, first_lines = _head_rows(lines, separator)
    profile = RowProfile(head, options, source)
    above = head[: profile.start]
    if separator == SPACES:
        above = [
            _aligned_names(row, lines[n], profile.width)
            for row, n in zip(above, first_lines, strict=False)
        ]
    names = None if options.header is False else column_names(above, profile)
    if separator == SPACES and names and names[0] == "#" and sum(map(is_comment, lines)) > 1:
        log.info("The comment's words do not match the columns, which go by their positions.")
        names = None

    skipped = first_lines[profile.start]
    start = sum(len(line.encode()) + 1 for line in lines[:skipped])
    end = len(text) - text.endswith(b"\n")
    tail = text[max(start, end - _HEAD_BYTES) : end].split(b"\n")[-TAIL_ROWS:]
    below = [split(line.decode(errors="replace"), separator) for line in tail]
    footer = profile.footer_length(below)
    stop = end - sum(len(line) + 1 for line in tail[len(tail) - footer :])
    body = memoryview(text)[start : max(start, stop)]
    count = _count_lines(body)
    width = max(profile.widest, len(names or ()))
    limits.check_shape(count, width, source)

    columns, decimal = None, None
    if types := _guess_types(head[profile.start :], profile.width, separator, options):
        columns = _parse_with_arrow(body, separator, types, count)
        decimal = "." if columns and pa.float64() in types else None
    columns = columns or _parse_with_arrow(body, separator, [pa.string()] * profile.width, count)
    if columns is None:
        rows = numbered_rows(body, separator, skipped, source)
        if separator == SPACES:
            rows = _with_blank_fields(rows, aligned.split(b"\n"), profile.width)
        columns, locations = stack_rows(rows, profile.width, width, source)
    else:
        locations = RowLocations.of(source, np.arange(count) + skipped + 1)
    table = named_table(names, columns, locations, separator, above, below[len(below) - footer :])
    return replace(table, decimal=decimal)


def _head_lines(text: bytes, source: str) -> list[str]:
    """Return the file's first lines. Comments do not count towards the limits on rows and bytes."""
    stream = io.BytesIO(text)
    lines: list[str] = []
    rows = size = 0
    while (
        rows < HEAD_ROWS
        and (size < _HEAD_BYTES or rows < _MIN_HEAD_ROWS)
        and len(lines) < _MAX_HEAD_LINES
    ):
        line = stream.readline(_MAX_LINE_BYTES)
        if len(line) == _MAX_LINE_BYTES:
            raise TsganError(
                f"{source}, line {len(lines) + 1} is longer than the limit of "
                f"{_MAX_LINE_BYTES // 2**20} MB. Export one row for each time."
            )
        if not line:
            break
        lines.append(line.decode().removesuffix("\n"))
        if not is_comment(lines[-1]):
            rows, size = rows + 1, size + len(line)
    return lines


def _count_lines(body: memoryview) -> int:
    """Count lines with numpy, which is several times as fast as `bytes.count`."""
    codes, piece = np.frombuffer(body, np.uint8), 2**16
    starts = range(0, len(codes), piece)
    return 1 + sum(int(np.count_nonzero(codes[at : at + piece] == ord("\n"))) for at in starts)


def _head_rows(lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """Split the head into rows, each with its first line's index. A quoted cell may span lines."""
    rows: list[Row] = []
    first_lines = []
    at = 0
    while at < len(lines):
        span = 1
        if lines[at].count('"') % 2:
            quotes = np.cumsum([line.count('"') for line in lines[at : at + _MAX_QUOTED_LINES]])
            span = int(np.argmax(quotes % 2 == 0)) + 1
        declares = at == 0 and lines[0].lower().lstrip('"').startswith("sep=")
        rows.append([] if declares else split("\n".join(lines[at : at + span]), separator))
        first_lines.append(at)
        at += span
    return rows, first_lines


def _aligned_names(row: Row, line: str, width: int) -> Row:
    """Split an aligned header at runs of spaces, if single spaces give too many names."""
    names = re.split(" {2,}", line)
    return names if len(row) > width and "  " in line and len(names) in (width - 1, width) else row


def _with_blank_fields(
    rows: Iterator[tuple[int, Row]], lines: list[bytes], width: int
) -> Iterator[tuple[int, Row]]:
    """Restore the blank cells of aligned text, by where the cells of the last full row end."""

    def ends(line: int) -> list[int]:
        return [cell.end() for cell in re.finditer(rb"\S+", lines[line - 1])]

    full = None
    for line, row in rows:
        if len(row) == width:
            full = line
        elif full and 1 < len(row) < width and len(cell_ends := ends(line)) == len(row):
            cells, places = dict(zip(cell_ends, row, strict=True)), ends(full)
            if cells.keys() <= set(places):
                row = [cells.get(place, "") for place in places]
        yield line, row


def _guess_types(
    rows: list[Row], width: int, separator: str, options: ReadOptions
) -> list[pa.DataType] | None:
    """Guess the column types of a wide table, so that Arrow parses its numbers directly.

    A wrong guess is safe: a cell that does not fit its type sends the file down the slower path.
    """
    sample = [row for row in rows[:: len(rows) // _TYPE_SAMPLE_ROWS + 1] if len(row) == width]
    if width <= _TEXT_COLUMNS or not sample or options.decimal == ",":
        return None
    columns = [" ".join(cells) for cells in zip(*sample, strict=True)]
    plain = [
        position >= _TEXT_COLUMNS and bool(re.fullmatch(r"[-+\d.eE ]*\d[\d. ]*", cells))
        for position, cells in enumerate(columns)
    ]
    numbers = " ".join(compress(columns, plain))
    is_decimal = separator == "," or re.search(r"(?<!\d)0\.|\.(?:\d\d?\b|\d{4})", numbers)
    if "." in numbers and not is_decimal:
        return None
    kind = pa.float64() if "." in numbers else pa.int64()
    return [kind if is_plain else pa.string() for is_plain in plain] if numbers else None


def _parse_with_arrow(
    body: memoryview, separator: str, types: list[pa.DataType], count: int
) -> list[pa.Array] | None:
    """Parse with Arrow. Return None unless each of the `count` lines is one complete row."""
    if (
        separator == SPACES
        or not separator.isascii()
        or re.search(rb' "', body[:_QUOTE_SEARCH_BYTES])
    ):
        return None
    names = [str(position) for position in range(len(types))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_ARROW_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=len(types) > 1),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    columns = table.columns
    del table  # so that each column's pieces are freed as soon as they are joined
    for position, kind in enumerate(types):
        if pa.types.is_string(kind):
            columns[position] = columns[position].combine_chunks()
    return columns


def numbered_rows(
    body: memoryview, separator: str, skipped: int, source: str
) -> Iterator[tuple[int, Row]]:
    """Parse with Python's csv module, and yield (line number, cells). `skipped` lines precede."""
    stream = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            after = skipped + reader.line_num + 1
            # A note may span lines, but a cell that holds whole rows has lost its closing quote.
            if after > line + 1 and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, row
            line = after
    except csv.Error:
        raise TsganError(
            f"{source}, line {line} opens a quote that it does not close. Correct that line."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = islice(cell.split("\n"), 1, None)
    return any(line[:1].isdigit() and separator in line for line in later_lines)
