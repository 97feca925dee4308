"""Write result tables atomically, with text that no spreadsheet will run as a formula."""

import gzip
import io
import os
import re
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from tsgan_lab.errors import TsganError

_ENDINGS = (".csv", ".csv.gz", ".parquet", ".pq")
_WINDOWS_RETRY_SECONDS = (0.05, 0.2, 0.5, 1.0)
# Text that already has apostrophes before the sign gets one more, so that reading can undo it.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def undo_spreadsheet_safe(text: str) -> str:
    """The inverse of `spreadsheet_safe`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `write_table` could not write. Creates nothing."""
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise TsganError(f"Cannot write {target}: it is a folder. Name a file inside it.")
        if not target.name.lower().endswith(_ENDINGS):
            raise TsganError(f"Cannot write {target}: end its name with .csv, .csv.gz or .parquet.")
        probe = _scratch_file(next(p for p in target.absolute().parents if p.exists()))
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise _unwritable(target, error) from error


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` without its index, as CSV or Parquet by the ending of `path`."""
    check_writable(path)
    target = Path(path).expanduser()
    name = target.name.lower()
    with replacing(target) as scratch:
        if name.endswith(".csv"):
            with scratch.open("wb") as file:
                _write_csv(frame, file)
        elif name.endswith(".gz"):
            with (
                scratch.open("wb") as file,
                gzip.GzipFile(name, "wb", compresslevel=1, fileobj=file, mtime=0) as packed,
            ):
                _write_csv(frame, packed)
        elif frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()][0]
            raise TsganError(f"Parquet cannot hold two columns named {repeated!r}. Write a CSV.")
        else:
            frame.rename(columns=str).to_parquet(scratch, index=False)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `target` only if the block succeeds."""
    scratch = _scratch_file(target.parent)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:  # or a power cut could leave the name and no content
                os.fsync(file.fileno())
            put_in_place(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(target, error) from error


def put_in_place(scratch: Path, target: Path) -> None:
    """Rename `scratch` to `target`.

    Windows refuses while a file is open, as virus scanners briefly keep each new one: so retry.
    """
    for pause in _WINDOWS_RETRY_SECONDS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            scratch.replace(target)
            return
        time.sleep(pause)
    scratch.replace(target)


def _scratch_file(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.part"


def _unwritable(target: Path, error: OSError) -> TsganError:
    held = sys.platform == "win32" and isinstance(error, PermissionError)
    remedy = "Close it in other programs, or choose" if held else "Choose"
    return TsganError(f"Cannot write {target}: {error.strerror or error}. {remedy} another place.")


def _write_csv(frame: pd.DataFrame, file: io.BufferedIOBase) -> None:
    header = ",".join(_quoted(spreadsheet_safe(str(name))) for name in frame.columns)
    file.write(header.encode() + b"\n")
    cells = [_cells(column) for _, column in frame.items()]
    # Arrow quotes all text or none, and times look better without.
    has_text = any(dtype.kind not in "biufM" for dtype in frame.dtypes)
    pyarrow.csv.write_csv(
        pa.table(cells, names=[str(number) for number in range(len(cells))]),
        file,
        pyarrow.csv.WriteOptions(
            include_header=False, quoting_style="needed" if has_text else "none"
        ),
    )


def _quoted(name: str) -> str:
    """Quote a column's name if needed. Semicolons and tabs count: other locales split on them."""
    return '"' + name.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]|^ ', name) else name


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "biuf":
        return pa.array(column, from_pandas=True)
    # Every path repeats the same times, so each distinct one is formatted once.
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        formatted = _format_times(distinct)
    else:
        texts = [
            spreadsheet_safe(cell) if isinstance(cell, str) else str(cell) for cell in distinct
        ]
        formatted = pa.array(texts, pa.string())
    return formatted.take(pa.array(codes, mask=codes < 0))


def _format_times(times: pd.DatetimeIndex) -> pa.Array:
    """ISO 8601 text. With a zone it has the UTC offset, which tells a repeated hour apart."""
    wall = times.tz_localize(None)
    if times.tz is None:
        return pa.array(wall.astype(str), pa.string())
    seconds = wall.as_unit("s")
    text = pd.Series(
        pa.array(seconds if (seconds == wall).all() else wall).cast(pa.string()), dtype=str
    )
    minutes = pd.Series((wall - times.tz_convert(None)) // pd.Timedelta(minutes=1))
    offsets = {
        m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes.unique()
    }
    return pa.array(text + minutes.map(offsets).astype(str), pa.string())
