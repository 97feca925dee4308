"""`Table`: a file's cells as Arrow columns, with the file and line of each row for messages."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.notes import quote
from tsgan_lab.errors import TsganError

# Cells that decide a column's kind.
_KIND_SAMPLE = 7
# Rows searched for other cells when all of that sample are gaps.
_SPARSE_SEARCH_ROWS = 100_000


@dataclass(frozen=True)
class RowLocations:
    """For each row, its file (an index into `files`) and its line in that file."""

    files: list[str]
    file: np.ndarray
    line: np.ndarray
    unit: str = "line"
    """What a message calls a line: "row" in a sheet, "entry" in JSON."""

    @classmethod
    def of(cls, name: str, lines: Sequence[int] | np.ndarray, unit: str = "line") -> Self:
        """The locations of rows that all come from the file `name`."""
        return cls([name], np.zeros(len(lines), np.int32), np.asarray(lines, np.int64), unit)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        starts = np.cumsum([0, *(len(part.files) for part in parts)])
        return cls(
            [name for part in parts for name in part.files],
            np.concatenate([part.file + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.line for part in parts]),
            parts[0].unit,
        )

    @property
    def source(self) -> str:
        """The files' name for a message: `a.csv (and 2 more)`."""
        others = len(self.files) - 1
        return f"{self.files[0]} (and {others:,} more)" if others else self.files[0]

    def at(self, row: int | np.integer) -> str:
        """A row's place for a message: `a.csv, line 7`."""
        return f"{self.files[self.file[row]]}, {self.unit} {self.line[row]}"

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, file=self.file[rows], line=self.line[rows])


@dataclass(frozen=True)
class Table:
    """Columns of text, or of numbers and times where the source has types. Empty cells are null."""

    names: list[str]
    columns: list[pa.Array]
    locations: RowLocations
    separator: str = ""
    """The separator of a text file; "" for any other source."""
    has_header: bool = True
    decimal: str | None = None
    """The decimal mark, if the format fixes it or some columns were parsed with it already."""
    header_attributes: dict[str, dict[str, str]] = field(default_factory=dict)
    """Attributes of the columns, as {label: {column: cell}}: {"tariff": {"meter 1": "night"}}."""
    categorical: frozenset[str] = frozenset()
    """The names of the columns that hold categories, even if these look like numbers."""
    descriptive: frozenset[str] = frozenset()
    """The names of the columns that describe their rows, and are never values."""
    above: Sequence[Sequence[str]] = ()
    """The rows above the data: titles and header."""
    gap_codes: tuple[str, ...] = ()
    """Numbers such as -999 that the file itself declares to be gaps."""
    value_name: str | None = None
    """Set if each column is one id's series, as after a transpose: the variable that all hold."""
    id_columns: tuple[str, ...] = ()
    """With `value_name`, the names of the original columns that the ids came from."""

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Stack tables that have the same names and types."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part.columns for part in parts), strict=True)
        return replace(
            parts[0],
            gap_codes=tuple({code for part in parts for code in part.gap_codes}),
            columns=[_concatenated(pieces) for pieces in columns],
            locations=RowLocations.join([part.locations for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.locations.line)

    @property
    def is_own_output(self) -> bool:
        """True for a table of sample paths, as `forecast` and `simulate` write them."""
        return self.names[:2] == ["path", "time"]

    def take(self, rows: np.ndarray) -> Self:
        """Select rows by their positions, or by a boolean mask."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        picked = pa.array(rows)
        columns = [column.take(picked) for column in self.columns]
        return replace(self, columns=columns, locations=self.locations.take(rows))

    def text(self, position: int, rows: int | None = None) -> pa.Array:
        """A column, or its first `rows`, as trimmed text, with "" for an empty cell."""
        cells = _concatenated([self.columns[position][:rows]]).cast(pa.string())
        cells = pc.utf8_trim_whitespace(cells)
        return cells.fill_null("") if cells.null_count else cells

    def kind(self, position: int) -> Kind:
        """The commonest kind among a few cells spread over the column, gaps aside."""
        column = self.columns[position]
        if pa.types.is_timestamp(column.type):
            return Kind.DATE
        if not pa.types.is_string(column.type):
            return Kind.NUMBER
        column = column.drop_null() if column.null_count else column
        rows = range(0, len(column), len(column) // _KIND_SAMPLE + 1)
        kinds = Counter(kind_of(column[row].as_py()) for row in rows)
        del kinds[Kind.GAP]
        if not kinds:
            kinds = Counter(
                map(kind_of, pc.unique(column[:_SPARSE_SEARCH_ROWS])[:_KIND_SAMPLE].to_pylist())
            )
            del kinds[Kind.GAP]
        return kinds.most_common(1)[0][0] if kinds else Kind.GAP

    def empty_rows(self, first_column: int = 0) -> np.ndarray:
        """A mask of the rows that hold nothing from `first_column` on."""
        rows = None
        for column in self.columns[first_column:]:
            blank = blank_cells(column if rows is None else column.take(rows))
            rows = np.flatnonzero(blank) if rows is None else rows[blank]
            if not len(rows):
                break
        empty = np.zeros(len(self), bool)
        empty[slice(None) if rows is None else rows] = True
        return empty

    def label(self, position: int) -> str:
        """A column's place for a message: `a.csv, column 'load'`."""
        return f"{self.locations.source}, column {quote(self.names[position])}"

    def bad_cell(self, row: int | np.integer, position: int, fault: str) -> TsganError:
        """Build the error for one cell: its file, line, column and text, followed by `fault`."""
        cell = self.columns[position][int(row)].as_py()
        where = f"{self.locations.at(row)}, column {quote(self.names[position])}"
        return TsganError(f"{where}: {quote('' if cell is None else cell)} {fault}")


def _concatenated(columns: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Array:
    pieces = [piece for column in columns for piece in getattr(column, "chunks", [column])]
    return pieces[0] if len(pieces) == 1 else pa.concat_arrays(pieces)


def to_mask(flags: pa.Array) -> np.ndarray:
    """Convert Arrow booleans to a numpy mask, in which null is False."""
    return (flags.fill_null(False) if flags.null_count else flags).to_numpy(zero_copy_only=False)


def blank_cells(column: pa.Array) -> np.ndarray:
    if not pa.types.is_string(column.type):
        return to_mask(column.is_null(nan_is_null=True))
    return to_mask(pc.or_kleene(pc.utf8_is_space(column), pc.equal(column, "")).fill_null(True))


def factorize(column: pa.Array) -> tuple[list[str], np.ndarray]:
    """Return a column's distinct cells as trimmed text, and each row's index among them."""
    encoded = _concatenated([column]).dictionary_encode(null_encoding="encode")
    cells = pc.utf8_trim_whitespace(encoded.dictionary.cast(pa.string())).fill_null("")
    trimmed, codes = cells.dictionary_encode(), encoded.indices.to_numpy()
    if len(trimmed.dictionary) < len(cells):
        codes = trimmed.indices.to_numpy()[codes]
    return trimmed.dictionary.to_pylist(), codes
