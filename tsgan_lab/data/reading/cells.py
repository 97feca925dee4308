"""What a single cell looks like. This finds a table's layout; values are read by the column."""

import datetime as dt
import re
from collections.abc import Collection
from decimal import Decimal
from enum import Enum

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.times.cjk import westernised
from tsgan_lab.data.reading.times.clocks import is_clock
from tsgan_lab.data.reading.times.dates import DAY, readings

_GAPS = (
    "|-|--|---|–|—|−|?|??|.|..|...|…|:|/|*|**|***|****|*****|******|－|―|x|m|mm|na|n/a|n.a.|n.a|n/e|n/d|nd|n.d.|n/v|n.v."
    "|k.a.|k. a.|nan|-nan|<na>|nat|null|(null)|\\n|none|nil|missing|no data|nodata|not available"
    "|#n/a|#na|#nv|#n/b|#n/d|#value!|#wert!|#div/0!|#ref!|#num!|#null!|#name?"
)
GAP_WORDS = frozenset(_GAPS.split("|"))
WEEKDAY = r"(?i:mo|tu|we|th|fr|s[aáou]|d[io]|m[aei]|lu|j[eu]|v[eir]|gi|wo|z[ao])[a-zéì]{0,8}\.?,? +"
UNIT = r"[%‰°€$£¥A-Za-zµ][%°€$£A-Za-zµ²³/.]{0,9}"

_NUMBER = re.compile(
    r"""(?:="|')?[-+−–(]?[€$£¥]? ?[-+−]?"""
    r"(?:\d[\d.,'’\s]*|[.,]\d+)(?:e[-+]?\d+)?"
    rf"""[-)"]?\s?(?:{UNIT})?|[-+]?inf(?:inity)?""",
    re.IGNORECASE,
)
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+")
_STAMP = re.compile(rf"(?:\d{{1,2}}:\d\d(?::\d\d)?,? +)?(?:{WEEKDAY})??({DAY})(?:\D|$)")
_PERIOD = re.compile(r"\d{4}[-/ _]?[^\W\d_]*[- ]?\d{0,2}|\w{1,12}\.?[-/ ]'?(?:\d{4}|\d\d)")


class Kind(Enum):
    GAP = "gap"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


def kind_of(cell: str, gap_words: Collection[str] = GAP_WORDS) -> Kind:
    text = " ".join(cell.split())
    if text.lower() in gap_words:
        return Kind.GAP
    if len(text) > 100:
        return Kind.TEXT
    text = westernised(text)
    if _PLAIN_NUMBER.fullmatch(text):
        return Kind.NUMBER
    stamp = _STAMP.match(text)
    if stamp and any(readings(stamp[1])) and not re.fullmatch(r"\d+(?:[.,]\d+)?[eE].*", text):
        return Kind.DATE
    if _PERIOD.fullmatch(text) and any(readings(text)):
        return Kind.DATE
    if is_clock(text):
        return Kind.CLOCK
    return Kind.NUMBER if _NUMBER.fullmatch(text) else Kind.TEXT


def spell(cell: object) -> str:
    """A workbook's, JSON's or DataFrame's cell as text that reads back in one way only."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, bool):
        return str(cell)
    if isinstance(cell, int | np.integer):
        return str(cell)
    if isinstance(cell, float | np.floating | Decimal):
        if float(cell).is_integer() and abs(float(cell)) < 1e19:
            return str(int(cell))
        text = repr(float(cell))
        # With an exponent, 1.234 cannot be taken for a thousand and more.
        return text if "e" in text or "n" in text else text + "e0"
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
