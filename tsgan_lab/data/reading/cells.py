"""Classify a single cell as a gap, number, date, time of day or text.

This serves to find a table's layout. The values themselves are parsed a column at a time.
"""

import datetime as dt
import re
from collections.abc import Collection
from decimal import Decimal
from enum import Enum

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.times.cjk import westernised
from tsgan_lab.data.reading.times.dates import DAY, date_candidates
from tsgan_lab.data.reading.times.time_of_day import is_time_of_day

_GAPS = (
    "|-|--|---|–|—|−|?|??|.|..|...|…|:|/|*|**|***|****|*****|******|－|―|x|m|mm|na|n/a|n.a.|n.a|n/e|n/d|nd|n.d.|n/v|n.v."
    "|k.a.|k. a.|nan|-nan|<na>|nat|null|(null)|\\n|none|nil|missing|no data|nodata|not available"
    "|#n/a|#na|#nv|#n/b|#n/d|#value!|#wert!|#div/0!|#ref!|#num!|#null!|#name?"
)
GAP_WORDS = frozenset(_GAPS.split("|"))
# A weekday before a date, in the main European languages: "Mon, ", "Di. ", "jeudi ".
WEEKDAY = r"(?i:mo|tu|we|th|fr|s[aáou]|d[io]|m[aei]|lu|j[eu]|v[eir]|gi|wo|z[ao])[a-zéì]{0,8}\.?,? +"
# A unit after a number: "%", "kWh", "m³/s".
UNIT = r"[%‰°€$£¥A-Za-zµ][%°€$£A-Za-zµ²³/.]{0,9}"

# A number in any spelling: "1.234,5", "(5)", "5-", "€ 12", "3 kWh".
_NUMBER = re.compile(
    r"""(?:="|')?[-+−–(]?[€$£¥]? ?[-+−]?"""
    r"(?:\d[\d.,'’\s]*|[.,]\d+)(?:e[-+]?\d+)?"
    rf"""[-)"]?\s?(?:{UNIT})?|[-+]?inf(?:inity)?""",
    re.IGNORECASE,
)
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+")
# A day, perhaps after a time of day or a weekday: "13:45, Mon 31.01.2024".
_TIMESTAMP = re.compile(rf"(?:\d{{1,2}}:\d\d(?::\d\d)?,? +)?(?:{WEEKDAY})??({DAY})(?:\D|$)")
# What may be a month, quarter or week: "2024-01", "2024 Q1", "Jan-24".
_PERIOD = re.compile(r"\d{4}[-/ _]?[^\W\d_]*[- ]?\d{0,2}|\w{1,12}\.?[-/ ]'?(?:\d{4}|\d\d)")

# A longer cell is text, and no pattern is tried on it.
_MAX_CELL_LENGTH = 100
# Whole floats up to here are written as integers, which covers epoch counts in nanoseconds.
_MAX_WHOLE = 1e19


class Kind(Enum):
    """What a cell looks like. A DATE may include a time of day; a CLOCK is one alone: `13:45`."""

    GAP = "gap"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


def kind_of(cell: str, gap_words: Collection[str] = GAP_WORDS) -> Kind:
    text = " ".join(cell.split())
    if text.lower() in gap_words:
        return Kind.GAP
    if len(text) > _MAX_CELL_LENGTH:
        return Kind.TEXT
    text = westernised(text)
    if _PLAIN_NUMBER.fullmatch(text):
        return Kind.NUMBER
    timestamp = _TIMESTAMP.match(text)
    if (
        timestamp
        and any(date_candidates(timestamp[1]))
        and not re.fullmatch(r"\d+(?:[.,]\d+)?[eE].*", text)
    ):
        return Kind.DATE
    if _PERIOD.fullmatch(text) and any(date_candidates(text)):
        return Kind.DATE
    if is_time_of_day(text):
        return Kind.CLOCK
    return Kind.NUMBER if _NUMBER.fullmatch(text) else Kind.TEXT


def cell_to_text(cell: object) -> str:
    """Write a typed cell of a workbook, JSON or DataFrame as text that parses in one way only."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, bool):
        return str(cell)
    if isinstance(cell, int | np.integer):
        return str(cell)
    if isinstance(cell, float | np.floating | Decimal):
        if float(cell).is_integer() and abs(float(cell)) < _MAX_WHOLE:
            return str(int(cell))
        text = repr(float(cell))
        # "1.234" could be read as 1234, but "1.234e0" cannot. "n" finds nan and inf.
        return text if "e" in text or "n" in text else text + "e0"
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
