"""Excel and OpenDocument workbooks."""

import datetime as dt
import io
import re
import zipfile

from python_calamine import CalamineError, CalamineWorkbook

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.cells import spell
from tsgan_lab.data.reading.files.named import read_named_format
from tsgan_lab.data.reading.files.unpacking import File
from tsgan_lab.data.reading.layouts.rows import table_from_sheet
from tsgan_lab.data.reading.names import find
from tsgan_lab.data.reading.notes import log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table
from tsgan_lab.errors import TsganError, choices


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
    rows = [[spell(_to_the_second(cell)) for cell in row] for row in cells]
    source = f"{file.name}, sheet {quote(name)}"
    if any(row[0].upper() in ("LOCATION", "100", "200") for row in rows[:5] if row):
        text = "\n".join("\t".join(row) for row in rows).encode()
        if table := read_named_format(text, source, options):
            return table
    return table_from_sheet(rows, source, options)


def _check_extent(file: File) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away can fill the memory."""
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
    counts = {name: _count_figures(workbook, name) for name in names}
    # Cover sheets and notes hold few figures.
    chosen, *rivals = (name for name in names if 4 * counts[name] >= max(counts.values()))
    if rivals:
        log.warning(f"Read the sheet {quote(chosen)}, not {quote_some(rivals)}; sheet= chooses.")
    return chosen


def _count_figures(workbook: CalamineWorkbook, name: str) -> int:
    rows = workbook.get_sheet_by_name(name).to_python(nrows=500)
    return sum(str(cell).lstrip("-")[:1].isdigit() for row in rows for cell in row)


def _to_the_second(cell: object) -> object:
    """Times are stored as fractions of a day, and a filled-down column drifts by milliseconds."""
    if isinstance(cell, dt.time) and cell.microsecond:
        return dt.timedelta(0, cell.hour * 3600 + cell.minute * 60 + cell.second, cell.microsecond)
    if isinstance(cell, dt.datetime) and cell.microsecond:
        return (cell + dt.timedelta(seconds=0.5)).replace(microsecond=0)
    return cell
