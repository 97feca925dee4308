"""Times that stand across the page, as the names of columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.times.cjk import westernised
from tsgan_lab.data.reading.times.clocks import is_clock
from tsgan_lab.data.reading.times.dates import month_number

_HOUR = re.compile(
    r"(?:h|he|hr|hour|hour ?ending|stunde|ora|hora|heure|uur) ?_?(\d\d?)[ab]?"
    r"|(\d\d?) ?(?:h|[時时点시])",
    re.IGNORECASE,
)
_YEAR = re.compile(r"[XYF]?((?:18|19|20)\d\d)(?: \[YR\d{4}\]|[年년]|\.0)?")
_COUNT = re.compile(r"(\D{0,12}?)[ _.-]?(\d{1,6})([月월日일]?)")
_PERIODS_IN_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100)
_PREFIXES = {
    "hour": ("", "p", "period", "periodo", "sp", "hh", "interval"),
    "day": ("", "d", "day", "tag", "dia", "jour", "value", "日", "일"),
    "month": ("", "m", "month", "monat", "mes", "月", "월"),
    "quarter": ("q", "qtr", "quarter", "quartal", "t"),
}
_STEP_WORDS = {"d_", "day", "week", "wk", "month", "quarter", "year", "period", "step", "time"}


@dataclass(frozen=True)
class Axis:
    unit: str
    """One of clock, hour, day, month, quarter, year, date and step."""
    labels: dict[int, str]
    """For the position of each column, its time or number. Counted ones are in rising order."""
    is_sure: bool = True
    """Whether the names say that they are times. 1 to 12 could also be twelve sensors."""

    @property
    def start(self) -> int:
        return min(self.labels)


def find_axes(names: list[str]) -> Iterator[Axis]:
    """Each way in which the names could be times, the likeliest first."""
    if len(names) < 3:
        return
    for unit, read in (("hour", _hour), ("clock", _clock)):
        if len(labels := _labels(names, read)) >= 3:
            yield Axis(unit, labels, len(labels) >= (6 if unit == "clock" else 23))
    dates = _labels(names, lambda name: _year(name) or _date(name))
    if len(dates) >= max(2, len(names) / 2):
        yield Axis("year" if all(map(str.isdigit, dates.values())) else "date", dates)
    months = _longest_run(_labels(names, lambda name: str(month_number(name) or "")), cycle=12)
    if len(months) >= 3:
        yield Axis("month", months, len(months) >= 6)
    yield from _counted(names)


def _labels(names: list[str], read: Callable[[str], str | None]) -> dict[int, str]:
    """A few names tell whether those of a wide table are worth reading."""
    if not any(map(read, names[:: len(names) // 30 + 1])):
        return {}
    return {position: label for position, name in enumerate(names) if (label := read(name))}


def _hour(name: str) -> str | None:
    if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", name):
        return str(4 * int(quarter[1]) - 4 + int(quarter[2]))
    match = _HOUR.fullmatch(name)
    return match and (match[1] or match[2])


def _clock(name: str) -> str | None:
    text = westernised(name)
    return text if re.match(r"\d{1,2}:\d\d", text) or is_clock(text) else None


def _year(name: str) -> str | None:
    match = _YEAR.fullmatch(name)
    return match and match[1]


def _date(name: str) -> str | None:
    text = re.sub(r"^X(?=\d)", "", name)  # R's names
    is_packed = re.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d", text)
    return text if is_packed or (re.search(r"\d\d", text) and kind_of(text) is Kind.DATE) else None


def _counted(names: list[str]) -> Iterator[Axis]:
    """Names such as d_1, d_2, d_3."""
    middle = _COUNT.fullmatch(names[len(names) * 2 // 3]) or _COUNT.fullmatch(
        names[len(names) // 3]
    )
    if middle is None:
        return

    def number(name: str) -> str | None:
        match = _COUNT.fullmatch(name)
        return match[2] if match and match.group(1, 3) == middle.group(1, 3) else None

    labels = _longest_run(_labels(names, number))
    if len(labels) < 3:
        return
    prefix, first = (middle[1] + middle[3]).lower(), int(next(iter(labels.values())))
    counts = {"hour": _PERIODS_IN_A_DAY, "day": (31,), "month": (12,), "quarter": (4,)}
    for unit, prefixes in _PREFIXES.items():
        from_zero = unit == "hour" and (first, len(labels)) in ((0, 24), (0, 48), (0, 96))
        if prefix in prefixes and ((first == 1 and len(labels) in counts[unit]) or from_zero):
            yield Axis(unit, labels, is_sure=len(prefix) > 2 or not prefix.isascii())
    is_step = prefix in _STEP_WORDS or middle[0][:2] in _STEP_WORDS
    yield Axis("step", labels, is_sure=is_step)


def _longest_run(labels: dict[int, str], cycle: int = 10**9) -> dict[int, str]:
    """Of numbers that rise by one from each to the next, read from the left or from the right."""
    runs = [
        dict(item for _, item in run)
        for items in (labels.items(), reversed(labels.items()))
        for _, run in groupby(enumerate(items), lambda pair: (int(pair[1][1]) - pair[0]) % cycle)
    ]
    return max(runs, key=len, default={})
