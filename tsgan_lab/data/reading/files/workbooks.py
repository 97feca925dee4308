"""Read Excel and OpenDocument workbooks."""

import datetime as dt
import io
import re
import zipfile

from python_calamine import CalamineError, CalamineWorkbook

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.cells import cell_to_text
from tsgan_lab.data.reading.files.named_formats import read_named_format
from tsgan_lab.data.reading.files.unpacking import File
from tsgan_lab.data.reading.layouts.assembly import table_from_sheet
from tsgan_lab.data.reading.names import find
from tsgan_lab.data.reading.notes import log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table
from tsgan_lab.errors import TsganError, choices

# First cells of an EPW or NEM12 file that was saved as a workbook.
_NAMED_FORMAT_STARTS = ("LOCATION", "100", "200")
# Rows of each sheet in which numbers are counted.
_SHEET_SAMPLE_ROWS = 500
# A sheet is a cover or notes if another has over this many times as many numbers.
_COVER_SHEET_RATIO = 4


def read_workbook(file: File, options: ReadOptions) -> Table:
    try:
        _check_extent(file)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        name = _choose_sheet(workbook, options.sheet, file.name)
        cells = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise TsganError(
            f"Cannot open the workbook {file.name}: {error}. Save it again as xlsx or CSV, "
            "without a password."
        ) from error
    rows = [[cell_to_text(_round_to_second(cell)) for cell in row] for row in cells]
    source = f"{file.name}, sheet {quote(name)}"
    if any(row[0].upper() in _NAMED_FORMAT_STARTS for row in rows[:5] if row):
        text = "\n".join("\t".join(row) for row in rows).encode()
        if table := read_named_format(text, source, options):
            return table
    return table_from_sheet(rows, source, options)


def _check_extent(file: File) -> None:
    """Refuse a sheet whose stated size passes the limits.

    A sheet is loaded as a full rectangle, so one stray cell far away can fill the memory.
    """
    if not file.content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        for member in archive.namelist():
            if member.startswith("xl/worksheets/"):
                with archive.open(member) as stream:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
                if corner:
                    columns = sum((c - 64) * 26**n for n, c in enumerate(reversed(corner[1])))
                    remedy = "Delete the stray cells far from the table."
                    limits.check_shape(int(corner[2]), columns, f"A sheet of {file.name}", remedy)


def _choose_sheet(workbook: CalamineWorkbook, wanted: str | int | None, source: str) -> str:
    """Return the sheet asked for, or else the first that holds a table."""
    names = workbook.sheet_names
    if wanted is not None:
        position = find(str(wanted), names)
        if position is None and isinstance(wanted, int) and 0 <= wanted < len(names):
            position = wanted
        if position is None:
            raise TsganError(f"{source} has no sheet {wanted!r}. {choices(str(wanted), names)}")
        return names[position]
    if len(names) == 1:
        return names[0]
    counts = {name: _count_numbers(workbook, name) for name in names}
    chosen, *others = (
        name for name in names if _COVER_SHEET_RATIO * counts[name] >= max(counts.values())
    )
    if others:
        log.warning(f"Read the sheet {quote(chosen)}, not {quote_some(others)}; sheet= chooses.")
    return chosen


def _count_numbers(workbook: CalamineWorkbook, name: str) -> int:
    rows = workbook.get_sheet_by_name(name).to_python(nrows=_SHEET_SAMPLE_ROWS)
    return sum(str(cell).lstrip("-")[:1].isdigit() for row in rows for cell in row)


def _round_to_second(cell: object) -> object:
    """Round a time to the second: stored as a fraction of a day, it drifts by milliseconds."""
    if isinstance(cell, dt.time) and cell.microsecond:
        return dt.timedelta(0, cell.hour * 3600 + cell.minute * 60 + cell.second, cell.microsecond)
    if isinstance(cell, dt.datetime) and cell.microsecond:
        return (cell + dt.timedelta(seconds=0.5)).replace(microsecond=0)
    return cell
