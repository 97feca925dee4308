"""Read a user's table into a regular series."""

from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.series import Source, read_series

__all__ = ["ReadOptions", "Source", "read_series"]
