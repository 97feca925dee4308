"""Size limits, checked before memory is allocated. They lie far above an ordinary export."""

from tsgan_lab.errors import TsganError

MAX_BYTES = 2 * 10**9  # of all files together, packed or unpacked
MAX_FILES = 10_000
MAX_COLUMNS = 100_000  # or ids of a long table
MAX_ROWS = 50_000_000
MAX_CELLS = 500_000_000  # 4 GB as float64


def check_bytes(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise TsganError(
            f"{what} is larger than the limit of {MAX_BYTES / 1e9:g} GB. "
            "Export fewer columns or a shorter period."
        )


def check_files(count: int, what: str) -> None:
    if count > MAX_FILES:
        raise TsganError(f"{what} holds more than the limit of {MAX_FILES:,} files. Name fewer.")


def check_shape(rows: int, columns: int, what: str, remedy: str = "Export a part of it.") -> None:
    for count, limit, unit in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise TsganError(f"{what} has {count:,} {unit}; the limit is {limit:,}. {remedy}")
