"""Recognise column names that are times: `00:30`, `HE 1`, `Jan`, `2020`, `d_1`."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.times.cjk import westernised
from tsgan_lab.data.reading.times.dates import month_number
from tsgan_lab.data.reading.times.time_of_day import is_time_of_day

# "H1", "HE 01", "Hour 2b", "13h", "1時".
_HOUR = re.compile(
    r"(?:h|he|hr|hour|hour ?ending|stunde|ora|hora|heure|uur) ?_?(\d\d?)[ab]?"
    r"|(\d\d?) ?(?:h|[時时点시])",
    re.IGNORECASE,
)
# "2020", R's "X2020", the World Bank's "2020 [YR2020]".
_YEAR = re.compile(r"[XYF]?((?:18|19|20)\d\d)(?: \[YR\d{4}\]|[年년]|\.0)?")
# A numbered name, as (prefix, number, suffix): "d_1", "V2", "3月".
_NUMBERED = re.compile(r"(\D{0,12}?)[ _.-]?(\d{1,6})([月월日일]?)")
# Hours, half hours and quarter hours in a day, also when the clocks change.
_PERIODS_IN_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100)
# What may stand beside the number in each unit's names.
_PREFIXES = {
    "hour": ("", "p", "period", "periodo", "sp", "hh", "interval"),
    "day": ("", "d", "day", "tag", "dia", "jour", "value", "日", "일"),
    "month": ("", "m", "month", "monat", "mes", "月", "월"),
    "quarter": ("q", "qtr", "quarter", "quartal", "t"),
}
# Prefixes that show numbered columns to be steps in time.
_STEP_WORDS = {"d_", "day", "week", "wk", "month", "quarter", "year", "period", "step", "time"}

MIN_HOURS_IN_A_DAY = 23  # when the clocks go forward

# Fewer columns than this are no axis of hours, months or steps.
_MIN_COLUMNS = 3
# This many month names or times of day are surely times.
_MIN_SURE_COLUMNS = 6
# Names that are tried before all of a wide table's are parsed.
_SAMPLE_NAMES = 30


@dataclass(frozen=True)
class TimeAxis:
    """Columns whose names form a time axis."""

    unit: str
    """One of "clock" (time of day), "hour", "day", "month", "quarter", "year", "date", "step"."""
    labels: dict[int, str]
    """Each column's time or number, by its position. Numbered columns are in rising order."""
    is_sure: bool = True
    """False if the names might not be times: 1 to 12 could also be twelve sensors."""

    @property
    def start(self) -> int:
        return min(self.labels)


def find_time_axes(names: list[str]) -> Iterator[TimeAxis]:
    """Yield each way in which the names could be times, the likeliest first."""
    if len(names) < _MIN_COLUMNS:
        return
    for unit, read in (("hour", _hour), ("clock", _clock)):
        if len(labels := _labels(names, read)) >= _MIN_COLUMNS:
            yield TimeAxis(
                unit,
                labels,
                len(labels) >= (_MIN_SURE_COLUMNS if unit == "clock" else MIN_HOURS_IN_A_DAY),
            )
    dates = _labels(names, lambda name: _year(name) or _date(name))
    if len(dates) >= max(2, len(names) / 2):
        yield TimeAxis("year" if all(map(str.isdigit, dates.values())) else "date", dates)
    months = _longest_run(_labels(names, lambda name: str(month_number(name) or "")), cycle=12)
    if len(months) >= _MIN_COLUMNS:
        yield TimeAxis("month", months, len(months) >= _MIN_SURE_COLUMNS)
    yield from _numbered_axes(names)


def _labels(names: list[str], read: Callable[[str], str | None]) -> dict[int, str]:
    """Map the position of each name that `read` accepts to the label that it returns."""
    if not any(map(read, names[:: len(names) // _SAMPLE_NAMES + 1])):
        return {}
    return {position: label for position, name in enumerate(names) if (label := read(name))}


def _hour(name: str) -> str | None:
    """The number in `HE 7`. For a quarter hour such as `H2Q1`, its period of the day: 5."""
    if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", name):
        return str(4 * int(quarter[1]) - 4 + int(quarter[2]))
    match = _HOUR.fullmatch(name)
    return match and (match[1] or match[2])


def _clock(name: str) -> str | None:
    text = westernised(name)
    return text if re.match(r"\d{1,2}:\d\d", text) or is_time_of_day(text) else None


def _year(name: str) -> str | None:
    match = _YEAR.fullmatch(name)
    return match and match[1]


def _date(name: str) -> str | None:
    text = re.sub(r"^X(?=\d)", "", name)  # R's names
    is_packed = re.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d", text)
    return text if is_packed or (re.search(r"\d\d", text) and kind_of(text) is Kind.DATE) else None


def _numbered_axes(names: list[str]) -> Iterator[TimeAxis]:
    """Yield the axes that numbered names such as `d_1, d_2, d_3` could be."""
    example = _NUMBERED.fullmatch(names[len(names) * 2 // 3]) or _NUMBERED.fullmatch(
        names[len(names) // 3]
    )
    if example is None:
        return

    def number(name: str) -> str | None:
        match = _NUMBERED.fullmatch(name)
        return match[2] if match and match.group(1, 3) == example.group(1, 3) else None

    labels = _longest_run(_labels(names, number))
    if len(labels) < _MIN_COLUMNS:
        return
    prefix, first = (example[1] + example[3]).lower(), int(next(iter(labels.values())))
    counts = {"hour": _PERIODS_IN_A_DAY, "day": (31,), "month": (12,), "quarter": (4,)}
    for unit, prefixes in _PREFIXES.items():
        from_zero = unit == "hour" and (first, len(labels)) in ((0, 24), (0, 48), (0, 96))
        if prefix in prefixes and ((first == 1 and len(labels) in counts[unit]) or from_zero):
            yield TimeAxis(unit, labels, is_sure=len(prefix) > 2 or not prefix.isascii())
    is_step = prefix in _STEP_WORDS or example[0][:2] in _STEP_WORDS
    yield TimeAxis("step", labels, is_sure=is_step)


def _longest_run(labels: dict[int, str], cycle: int = 10**9) -> dict[int, str]:
    """The longest run of labels that rise by 1 (modulo `cycle`), from the left or the right."""
    runs = [
        dict(item for _, item in run)
        for items in (labels.items(), reversed(labels.items()))
        for _, run in groupby(enumerate(items), lambda pair: (int(pair[1][1]) - pair[0]) % cycle)
    ]
    return max(runs, key=len, default={})
