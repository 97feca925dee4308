"""Formats that have a specification, each told by its content and not by the file's name."""

from collections.abc import Callable

from tsgan_lab.data.reading.files.epw import read_epw
from tsgan_lab.data.reading.files.nem12 import read_nem12
from tsgan_lab.data.reading.files.tsf import read_tsf
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table

Format = Callable[[bytes, str, ReadOptions], Table | None]
"""Reads a source's text, or gives None after a look at its start."""

FORMATS: tuple[Format, ...] = (read_epw, read_nem12, read_tsf)


def read_named_format(text: bytes, source: str, options: ReadOptions) -> Table | None:
    return next(filter(None, (read(text, source, options) for read in FORMATS)), None)
