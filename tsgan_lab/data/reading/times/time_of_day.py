"""Parse the part of a timestamp after the date: time of day, end of a range, UTC offset.

Examples: `13:45`, `1:45 PM`, `13h45`, `T13:45:00.5+01:00`, `13:00 - 14:00`, `13:45 CEST`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tsgan_lab.data.reading.times.zones import named_offsets

_TIME = r"\d{1,2}(?:[:.h]\d{2}){0,2}"
_AM_PM = r"[ap]\.? ?m\.?"
_CLOCK = re.compile(
    # The time of day, after any separator.
    r"(?:[\sT,;_:@/–-]*(?:at |um |à |kl\.? )?"
    r"(?P<hour>\d{1,2})(?:[AB](?=:))?"
    r"(?:(?: ?[:h] ?|[._])(?P<minute>\d{1,2})"
    r"(?:[:.m_](?P<second>\d{1,2})(?:[.,:](?P<fraction>\d+))?s?)?"
    r"|(?P<packed>\d{2}|\d{4}))??"
    rf"\s*(?:h|uhr)?\s*(?P<half>{_AM_PM})?)?"
    # The end of a range, which is ignored.
    rf"(?:\s*(?:-\s|[–—/~]|to|bis|-(?={_TIME}\s*(?:{_AM_PM}|uhr|h)|\d[:.]))\s*{_TIME}\s*(?:{_AM_PM}|uhr|h)?)?"
    # UTC, an offset, and a zone's name.
    r"\s*\(?(?:(?P<utc>Z|UTC|GMT)(?![a-z]))?"
    r"\s*(?:(?P<sign>[-+−])(?P<hours>\d{1,2})(?:[:.]?(?P<minutes>\d{2}))?(?::\d{2})?)?\)?"
    r"\s*[(\[]?(?P<zone>[a-z][a-z/_ ]*)?[)\]]?\*?\s*",
    re.IGNORECASE,
)
_MINUTE = 60 * 10**6  # in microseconds
_DAY = 1440 * _MINUTE

# Cells are ranges if over this share of them would be equally long.
_MIN_EQUAL_RANGES = 0.8


class TimeOfDay(NamedTuple):
    """The time since midnight, and the UTC offset if the text has one."""

    microseconds: int
    offset_minutes: int | None


def is_time_of_day(text: str) -> bool:
    """True if a cell is a time of day that cannot be a number: `13:45`, but not `13.45`."""
    is_distinctive = re.match(
        rf"\d{{1,2}}[AB]?(?:[:h]\d|_\d\d(?:_\d\d)?$|\.\d\d\.\d\d$|(?:\.\d\d)?\s*(?:{_AM_PM}|uhr|[-–]\s*\d))",
        text,
        re.I,
    )
    return bool(is_distinctive and _CLOCK.fullmatch(_with_colons(text)))


def read_times_of_day(texts: Sequence[str]) -> list[TimeOfDay | None]:
    """Parse a column's distinct times of day; None marks a failure. A range counts by its start."""
    matches = [_CLOCK.fullmatch(_with_colons(text)) for text in texts]
    clocks = [_from_match(match) if match else None for match in matches]
    read = [clock for clock in clocks if clock]
    signed = [match for match in matches if match and match["sign"] == "-" and not match["utc"]]
    if signed and _are_ranges(read):
        return [clock and TimeOfDay(clock.microseconds, None) for clock in clocks]
    if any(m["hours"] == "00" and not m["minute"] and not m["minutes"] for m in signed):
        # 13-00, 13-15: the dash parts hour from minute.
        matches = [_CLOCK.fullmatch(re.sub(r"(?<=\d)-(?=\d\d$)", ":", text)) for text in texts]
        return [_from_match(match) if match else None for match in matches]
    zones = [(match["utc"] or match["zone"] or "").strip() for match in matches if match]
    if (
        None not in clocks
        and not any(match and match["sign"] for match in matches)
        and (minutes := named_offsets(zones))
    ):
        return [
            TimeOfDay(clock.microseconds, offset)
            for clock, offset in zip(read, minutes, strict=True)
        ]
    return clocks


def _with_colons(text: str) -> str:
    """Rewrite `13-45-00` as `13:45:00`."""
    return re.sub(r"^(\D*\d\d)-(\d\d)-(\d\d)(?!\d)", r"\1:\2:\3", text)


def _from_match(match: re.Match[str]) -> TimeOfDay | None:
    packed = match["packed"] or ""
    hour = int(match["hour"] or 0)
    minute = int(match["minute"] or packed[:2] or 0)
    second = int(match["second"] or packed[2:] or 0)
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"][0] in "pP" else 0)
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        return None
    fraction = int((match["fraction"] or "").ljust(6, "0")[:6])
    offset = 0 if match["utc"] else None
    if match["sign"]:
        size = int(match["hours"]) * 60 + int(match["minutes"] or 0)
        offset = size if match["sign"] == "+" else -size
    return TimeOfDay((hour * 60 + minute) * _MINUTE + second * 10**6 + fraction, offset)


def _are_ranges(clocks: list[TimeOfDay]) -> bool:
    """True if cells such as `04:00-05:00` are ranges, and not times with an offset of -5 hours.

    Read as ranges, their ends vary and nearly all are equally long.
    """
    ends = [
        (c.microseconds, -c.offset_minutes * _MINUTE)
        for c in clocks
        if c.offset_minutes is not None
    ]
    lengths = Counter((end - start) % _DAY for start, end in ends)
    return len({end for _, end in ends}) > 1 and max(lengths.values()) > _MIN_EQUAL_RANGES * len(
        ends
    )
