"""Match the names that a user types to those in a file, and tell what a name suggests."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from tsgan_lab.data.reading.notes import quote
from tsgan_lab.errors import TsganError, choices

_TIME = re.compile(
    r"date(?:time|$| )|(?<![a-z])(?:time|day|tag|dag|dia|dato|data|tid|ds|dt|ts|utc|gmt|mtu|epoch"
    r"|unix|period[eo]?|month|monat|week|year|jahr|start|begin|stamp|ora|hora|heure)(?![a-z])"
    r"|timestamp|datum|fecha|zeit(?:punkt|stempel|raum|$| )|tijd|horodat|yyyymm"
)
_END = re.compile(r"(?<![a-z])(?:end|ende|ending|bis|to|until|till?|tot|fin|stop)(?![a-z])")
_BOOKKEEPING = re.compile(r"updat|creat|modif|publi|issue|retriev|revis|export|realtime|cutoff")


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


def fold(name: str) -> str:
    """The form in which two names count as the same."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=2**15)
def words(name: str) -> str:
    """A name as lower-case words without accents: `MessDatum_Ende` is `mess datum ende`."""
    if word := _CJK_NAMES.get(name.strip()):
        return word
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[a-z]+|\d+", plain.lower()))


def suggests_time(name: str) -> bool:
    return bool(_TIME.search(words(name))) and "zone" not in words(name)


def suggests_end(name: str) -> bool:
    return bool(_END.search(words(name)))


def suggests_bookkeeping(name: str) -> bool:
    """Whether a column of times says when a row was written rather than measured."""
    return bool(_BOOKKEEPING.search(words(name)))


def suggests_utc(name: str) -> bool:
    return bool({"utc", "gmt"} & set(words(name).split())) and not re.search(r"[+-] ?0?[1-9]", name)


def find(wanted: str, names: Sequence[str]) -> int | None:
    """The position of `wanted`: spelled the same, or else apart from spaces and letter case."""
    if wanted in names:
        return names.index(wanted)
    matches = [position for position, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(matches) > 1:
        both = " and ".join(quote(names[position]) for position in matches[:2])
        raise TsganError(f"The name {quote(wanted)} fits {both}. Spell it exactly.")
    return matches[0] if matches else None


def find_all(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """As `find` for each, in time that does not grow with the square of a wide table."""
    exact = {name: position for position, name in enumerate(names)} if wanted else {}
    folded = {fold(name) for name in names} if set(wanted) - exact.keys() else set()
    return [
        exact[name] if name in exact else find(name, names) if fold(name) in folded else None
        for name in wanted
    ]


def require(wanted: str, names: Sequence[str], source: str) -> int:
    position = find(wanted, names)
    if position is None:
        raise unknown_column(wanted, names, source)
    return position


def unknown_column(wanted: str, names: Sequence[str], source: str) -> TsganError:
    printable = [name if name.isprintable() else quote(name) for name in names]
    return TsganError(f"{source} has no column {quote(wanted)}. {choices(wanted, printable)}")


def make_distinct(names: Sequence[str]) -> list[str]:
    """Number the repeats of a name, and call a nameless column by its position."""
    given = set(names)
    distinct: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for position, name in enumerate(names):
        stem = candidate = name or f"Unnamed: {position}"
        while candidate in distinct or (candidate != name and candidate in given):
            repeats[stem] = repeats.get(stem, 1) + 1
            candidate = f"{stem} ({repeats[stem]})"
        distinct[candidate] = None
    return list(distinct)
