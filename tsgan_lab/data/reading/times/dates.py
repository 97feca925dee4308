"""Parse the date in a timestamp. The order of day and month is decided for a whole column."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date
from functools import cache
from itertools import pairwise

from tsgan_lab.data.reading.names import as_words
from tsgan_lab.data.reading.notes import log, quote
from tsgan_lab.errors import TsganError

# English, German, French, Spanish, Italian, Dutch, Portuguese, Nordic and Polish, less accents.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro styczen stycznia",
    "february februar fevrier febrero febbraio februari fevereiro luty lutego",
    "march marz maerz mrz mars marzo maart mrt marco marts marzec marca",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mayo maggio mei maio maj maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august aout agosto augustus augusti sierpien sierpnia",
    "september septembre septiembre settembre setembro wrzesien wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernika",
    "november novembre noviembre novembro listopada",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia",
)
_WORD = r"[A-Za-zÀ-ž]{3,12}\.?"
_ORDINAL = r"\d{1,2}(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?:\d{4}|\d{2})"

DAY = "|".join(
    (
        r"\d{4}[-/._ 年] ?\d{1,2}[-/._ 月] ?\d{1,2}[.日]?",
        rf"\d{{1,2}}[-/.] ?\d{{1,2}}[-/.] ?{_YEAR}\.?",
        r"\d{1,2} \d{1,2} \d{4}",
        rf"{_ORDINAL}[-/ ]*(?:de |of )?{_WORD}[-/, ]*(?:de )?{_YEAR}",
        rf"{_WORD}[-/ ]+{_ORDINAL}[-/, ]+{_YEAR}",
        rf"\d{{4}}[-/ ]{_WORD}[-/ ]\d{{1,2}}",
        r"\d{8}",
    )
)
"""A regex for one day, valid in Python and Arrow: `2024-01-31`, `31.1.24`, `Jan 31st, 2024`."""

DateCandidates = tuple[date | None, date | None, date | None]
"""The date that a text means if the day, the month or the year comes first; None if invalid."""

_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = range(3)
_ORDER_NAMES = ("day first", "month first", "year first")

# Two-digit years from here on are 19xx, and the others 20xx, as in `strptime`.
CENTURY_PIVOT = 69
# An order is plausible if its dates fill over this share of a regular grid.
_MIN_COVERAGE = 0.5
# It wins if the next best order fills at most this fraction of what it does.
_MAX_RIVAL_COVERAGE = 0.6


def date_candidates(text: str) -> DateCandidates:
    """Parse a date in each order: `01/02/2024` gives (1 February, 2 January, None).

    A text that is not ambiguous gives the same date three times. A week, month, quarter or year
    gives its first day.
    """
    parts = re.findall(r"\d+|[A-Za-zÀ-ž]+", text)
    parts = [
        part for part in parts if part.lower() not in ("st", "nd", "rd", "th", "er", "de", "of")
    ]
    if len(parts) == 1 and len(text) == 8 and text.isdigit():
        day = _date(text[:4], text[4:6], text[6:])
        if day and 1800 < day.year < 2200:
            return day, day, day
        parts = [text[:2], text[2:4], text[4:]]
    if len(parts) == 3 and all(part.isdigit() for part in parts) and len(parts[0]) <= 2:
        a, b, c = parts
        return _date(c, b, a), _date(c, a, b), _date(a, b, c) if len(c) <= 2 else None
    day = _unambiguous_date(parts)
    return day, day, day


def _unambiguous_date(parts: list[str]) -> date | None:
    """Parse a date whose order is clear from a four-digit year or a month's name."""
    # A letter per part: Y for four digits, n for another number, w for a word.
    shape = "".join(("Y" if len(p) == 4 else "n") if p.isdigit() else "w" for p in parts)
    numbers = [part for part in parts if part.isdigit()]
    word = next((part.upper() for part in parts if not part.isdigit()), "")
    if shape in ("Ynn", "Yn", "Y"):
        return _date(*parts)
    if shape == "nY":
        return _date(parts[1], parts[0])
    if shape in ("Ywn", "wnY", "nwY") and len(word) <= 2:
        year, number = sorted(numbers, key=len, reverse=True)
        return _numbered_period(year, word, int(number))
    if shape in ("nwY", "nwn", "wnY", "wnn"):
        return _date(numbers[1], _month(word), numbers[0])
    if shape in ("Ywn", "Yw", "wY", "wn"):
        return _date(numbers[0], _month(word), *numbers[1:])
    return None


def _numbered_period(year: str, letter: str, number: int) -> date | None:
    """The first day of a week (W05), month (M01), quarter (Q1, T1) or half year (S1, H1)."""
    if letter in ("W", "KW", "CW"):
        try:
            return date.fromisocalendar(int(year), number, 1)
        except ValueError:
            return None
    months = {"M": 1, "Q": 3, "T": 3, "S": 6, "H": 6}.get(letter)
    return _date(year, (number - 1) * months + 1) if months else None


def month_number(text: str, digits: bool = False) -> int:
    """Return 1 to 12 for a month's name, or with `digits` for its number too; 0 for other text."""
    if number := re.fullmatch(r"(\d\d?)(?:\.0)? ?([月월]?)", text):
        return int(number[1]) if (digits or number[2]) and int(number[1]) <= 12 else 0
    return _month(text) if re.fullmatch(_WORD, text) else 0


def month_and_day(text: str) -> tuple[int, int] | None:
    """Return (month, day) for a date without a year: `March`, `M03`, `Q1`, `5 Mar`."""
    if month := month_number(text):
        return month, 1
    if re.fullmatch(rf"M(?:0\d|1[0-2])|Q0?[1-4]|\d\d?[-. ]+{_WORD}|{_WORD}[- ]\d\d?", text):
        day = date_candidates(f"{text} 2000")[0]
        return (day.month, day.day) if day else None
    return None


@cache
def _month(word: str) -> int:
    """The number of the only month that has a name starting with `word`, or 0."""
    start = as_words(word)
    fits = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(start) >= 3 and f" {start}" in f" {names}"
    ]
    return fits[0] if len(fits) == 1 else 0


def _date(year: str, month: str | int = 1, day: str | int = 1) -> date | None:
    # The first and last years leave no room for a UTC offset.
    if len(year) not in (2, 4) or year in ("0001", "9999"):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= CENTURY_PIVOT else 2000
    try:
        return date(century + int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def read_dates(
    texts: Sequence[str], dayfirst: bool | None, is_subdaily: bool, column: str
) -> list[date | None]:
    """Parse a column's distinct dates in one order; None marks a text that does not fit it.

    Without `dayfirst`, the order that parses most texts wins. Among equals, the one whose dates
    clearly fill a regular grid best wins, and then day first if they are written with dots.
    Otherwise the column, which `column` names for the message, is refused.
    """
    orders = [list(order) for order in zip(*map(date_candidates, texts), strict=True)]
    if dayfirst is not None:
        return orders[_DAY_FIRST if dayfirst else _MONTH_FIRST]
    fewest = min(order.count(None) for order in orders)
    fitting = [n for n, order in enumerate(orders) if order.count(None) == fewest]
    if fewest or all(orders[n] == orders[fitting[0]] for n in fitting):
        return orders[fitting[0]]

    coverage = {n: _grid_coverage([day for day in orders[n] if day], is_subdaily) for n in fitting}
    # Read year first, 01/03/24, 02/03/24… are consecutive years, which fill a grid by accident.
    if _YEAR_FIRST in coverage and "-" not in texts[0] and coverage[fitting[0]] > _MIN_COVERAGE:
        del coverage[_YEAR_FIRST]
    best, *others = sorted(coverage, key=lambda n: -coverage[n])
    if not others:
        return orders[best]
    example = next(t for n, t in enumerate(texts) if orders[best][n] != orders[others[0]][n])
    option = (
        "time_format" if _YEAR_FIRST in (best, others[0]) else "dayfirst=true or dayfirst=false"
    )
    problem = f"{column}: dates such as {quote(example)} are ambiguous"
    if (
        coverage[best] > _MIN_COVERAGE
        and coverage[others[0]] <= _MAX_RIVAL_COVERAGE * coverage[best]
    ):
        reason = "only so do they follow one another"
    elif "." in example and _DAY_FIRST in coverage:
        best, reason = _DAY_FIRST, "that is the custom with dots"
    else:
        rivals = " or ".join(_ORDER_NAMES[n] for n in sorted((best, others[0])))
        raise TsganError(f"{problem}: they could be {rivals}. Set {option}.")
    if len(set(map(tuple, orders[:2]))) > 1 and None not in orders[0] + orders[1]:
        log.warning(
            f"{problem}. They were read {_ORDER_NAMES[best]}, as {reason}; {option} decides."
        )
    return orders[best]


def _grid_coverage(days: list[date], is_subdaily: bool) -> float:
    """The share of a regular grid, from the first date to the last, that the dates fill."""
    if not is_subdaily and len({day.day for day in days}) == 1:
        counts = sorted({day.year * 12 + day.month for day in days})
    else:
        counts = sorted({day.toordinal() for day in days})
    if len(counts) == 1:
        return 1.0
    usual = Counter(b - a for a, b in pairwise(counts)).most_common(1)[0][0]
    step = 1 if is_subdaily else usual
    return min(1.0, len(counts) / ((counts[-1] - counts[0]) / step + 1))
