"""Match the column names that a user types to a file's, and guess a column's role from its name."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from tsgan_lab.data.reading.notes import quote
from tsgan_lab.errors import TsganError, choices

# These three patterns are matched against `as_words(name)`.
_TIME = re.compile(
    r"date(?:time|$| )|(?<![a-z])(?:time|day|tag|dag|dia|dato|data|tid|ds|dt|ts|utc|gmt|mtu|epoch"
    r"|unix|period[eo]?|month|monat|week|year|jahr|start|begin|stamp|ora|hora|heure)(?![a-z])"
    r"|timestamp|datum|fecha|zeit(?:punkt|stempel|raum|$| )|tijd|horodat|yyyymm"
)
_END = re.compile(r"(?<![a-z])(?:end|ende|ending|bis|to|until|till?|tot|fin|stop)(?![a-z])")
_BOOKKEEPING = re.compile(r"updat|creat|modif|publi|issue|retriev|revis|export|realtime|cutoff")


# The English word for each Chinese, Japanese or Korean name of a time column.
_CJK_NAMES = {
    name: word
    for word, spellings in {
        "year": "年 西暦 年份 년 연도 년도",
        "month": "月 月份 월",
        "day": "日 일",
        "hour": "時 时 時刻 时刻 小时 時間帯 시 시각",
        "minute": "分 분",
        "period": "時刻コード コマ",
        "time": "時間 时间 시간",
        "date": "日付 年月日 月日 年月 日時 年月日時 受渡日 日期 날짜 일자 일시",
    }.items()
    for name in spellings.split()
}


def normalised(name: str) -> str:
    """Drop the differences of letter case, spacing and Unicode form, for comparing names."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=2**15)
def as_words(name: str) -> str:
    """Split a name into lower-case words without accents: `MessDatum_Ende` is `mess datum ende`."""
    if word := _CJK_NAMES.get(name.strip()):
        return word
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[a-z]+|\d+", plain.lower()))


def suggests_time(name: str) -> bool:
    """True for a name such as `Date`, `timestamp` or `Zeitpunkt`, but not `Time zone`."""
    return bool(_TIME.search(as_words(name))) and "zone" not in as_words(name)


def suggests_end(name: str) -> bool:
    """True for the name of an interval's end, such as `End date` or `Datum bis`."""
    return bool(_END.search(as_words(name)))


def suggests_bookkeeping(name: str) -> bool:
    """True for a name such as `updated_at`: when a row was written, not when it was measured."""
    return bool(_BOOKKEEPING.search(as_words(name)))


def suggests_utc(name: str) -> bool:
    """True for a name such as `Time (UTC)`, but not `Time (UTC+1)`."""
    return bool({"utc", "gmt"} & set(as_words(name).split())) and not re.search(
        r"[+-] ?0?[1-9]", name
    )


def find(wanted: str, names: Sequence[str]) -> int | None:
    """Return the position of `wanted`, or None. An exact match wins over a normalised one."""
    if wanted in names:
        return names.index(wanted)
    matches = [
        position for position, name in enumerate(names) if normalised(name) == normalised(wanted)
    ]
    if len(matches) > 1:
        both = " and ".join(quote(names[position]) for position in matches[:2])
        raise TsganError(f"The name {quote(wanted)} fits {both}. Spell it exactly.")
    return matches[0] if matches else None


def find_all(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Apply `find` to each wanted name, without a search through a wide table for each."""
    exact = {name: position for position, name in enumerate(names)} if wanted else {}
    folded = {normalised(name) for name in names} if set(wanted) - exact.keys() else set()
    return [
        exact[name] if name in exact else find(name, names) if normalised(name) in folded else None
        for name in wanted
    ]


def require(wanted: str, names: Sequence[str], source: str) -> int:
    """Like `find`, but raise if there is no such column."""
    position = find(wanted, names)
    if position is None:
        raise unknown_column(wanted, names, source)
    return position


def unknown_column(wanted: str, names: Sequence[str], source: str) -> TsganError:
    printable = [name if name.isprintable() else quote(name) for name in names]
    return TsganError(f"{source} has no column {quote(wanted)}. {choices(wanted, printable)}")


def make_distinct(names: Sequence[str]) -> list[str]:
    """Make names unique: `["a", "a", ""]` becomes `["a", "a (2)", "Unnamed: 2"]`."""
    given = set(names)
    unique: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for position, name in enumerate(names):
        stem = candidate = name or f"Unnamed: {position}"
        while candidate in unique or (candidate != name and candidate in given):
            repeats[stem] = repeats.get(stem, 1) + 1
            candidate = f"{stem} ({repeats[stem]})"
        unique[candidate] = None
    return list(unique)
