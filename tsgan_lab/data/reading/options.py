"""The options of `read_series`, checked once."""

import codecs
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from tsgan_lab.errors import TsganError

Names = str | int | Sequence[str | int]

READER_VERSION = 2
"""The version of the reading rules. A change to what a file reads as needs the next one."""


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_series`, which describes them. None means: detect it from the file."""

    columns: Names | None = None
    time_column: Names | bool | None = None
    timezone: str | None = None
    na_values: str | float | Sequence[str | float] | None = None
    resample: str | None = None
    aggregate: str = "mean"
    dayfirst: bool | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | int | None = None
    id_column: Names | None = None
    reader_version: int = READER_VERSION

    def __post_init__(self) -> None:
        _check_choice("aggregate", self.aggregate, ("mean", "sum"))
        _check_choice("decimal", self.decimal, (".", ",", None))
        _check_choice("dayfirst", self.dayfirst, (True, False, None))
        _check_choice("header", self.header, (True, False, None))
        _check_choice("reader_version", self.reader_version, (1, READER_VERSION))
        if self.time_column is True:
            raise TsganError("time_column takes a column's name, or false to number the rows.")
        if self.columns is not None and not listed(self.columns):
            raise TsganError("columns is empty. Name at least one, or leave it out to read all.")
        if self.timezone is not None:
            try:
                pd.Timestamp(0, tz=str(self.timezone))
            except (KeyError, ValueError, OSError) as error:
                raise TsganError(
                    f"Unknown timezone {self.timezone!r}. Give a name such as Europe/Berlin or UTC."
                ) from error
        if self.encoding is not None:
            try:
                codecs.lookup(str(self.encoding))
            except LookupError as error:
                raise TsganError(
                    f"Unknown encoding {self.encoding!r}. Give a name such as utf-8 or cp1250."
                ) from error


def listed(option: object) -> list[str]:
    """Turn an option of one value or several into a list of strings. None and False give []."""
    if option is None or option is False:
        return []
    if isinstance(option, str) or not isinstance(option, Iterable):
        return [str(option)]
    return [str(item) for item in option]


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        allowed = " or ".join(repr(choice) for choice in choices if choice is not None)
        raise TsganError(f"{name} must be {allowed}, not {value!r}.")
