"""Formats with a specification of their own. Each is recognised by content, not by file name."""

from collections.abc import Callable

from tsgan_lab.data.reading.files.epw import read_epw
from tsgan_lab.data.reading.files.nem12 import read_nem12
from tsgan_lab.data.reading.files.tsf import read_tsf
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table

Format = Callable[[bytes, str, ReadOptions], Table | None]
"""Takes (text, source name, options), and returns None if the text is not in its format."""

FORMATS: tuple[Format, ...] = (read_epw, read_nem12, read_tsf)


def read_named_format(text: bytes, source: str, options: ReadOptions) -> Table | None:
    return next(filter(None, (read(text, source, options) for read in FORMATS)), None)
