"""Match the column names that a user types to a file's, and guess a column's role from its name."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from tsgan_lab.data.reading.notes import quote
from tsgan_lab.errors import TsganError, choices

# The patterns here are matched against `as_words(name)`.
_TIME = re.compile(
    r"date(?:time|$| )|(?<![a-z])(?:time|day|tag|dag|dia|dato|data|tid|ds|dt|ts|utc|gmt|mtu|epoch"
    r"|unix|period[eo]?|month|monat|week|year|jahr|start|begin|stamp|ora|hora|heure)(?![a-z])"
    r"|timestamp|datum|fecha|zeit(?:punkt|stempel|raum|$| )|tijd|horodat|yyyymm"
)
_END = re.compile(r"(?<![a-z])(?:end|ende|ending|bis|to|until|till?|tot|fin|stop)(?![a-z])")
_BOOKKEEPING = re.compile(r"updat|creat|modif|publi|issue|retriev|revis|export|realtime|cutoff")
_START = re.compile(r"\b(?:start|begin|beginn?ing|from|von|van|debut|inicio|inizio)\b")

# Words for what a series belongs to, and for a number that names such a thing.
_PLACES = "country|land|pays|pais|region|state|province|county|city|zone|area|entity|location"
_OWNERS = (
    "store|shop|filiale|magasin|tienda|site|station|stations|stn|estacion|stazione|plant|node|meter"
    "|zahler|zaehler|compteur|contador|sensor|device|logger|turbine|machine|customer|client|kunde"
    "|kunden|cliente|user|account|patient|subject|person|member|household|symbol|ticker|series"
)
_THINGS = "item|product|produkt|artikel|sku|variable|parameter|indicator|register|channel"
_DOCUMENTS = "order|invoice|receipt|ticket|transaction|contract|beleg|rechnungs|auftrags|serien"
_NUMBER = "no|nr|num|number|nummer|numero|code|codigo|codice|key"
_ID = "id|uuid|guid|ident|identifier|identifiant|identificador|kennung|serial|mpan|mprn|gsrn|gtin"
_NOUN = f"{_OWNERS}|{_THINGS}|{_DOCUMENTS}"
_SAYS_ID = re.compile(
    rf"^(?:{_ID})\b(?! \d)|\b(?:{_ID})$|\b(?:{_NOUN}|serial) ?(?:id|{_NUMBER})$"
    rf"|^(?:{_NUMBER}) (?:de |du |di )?(?:{_NOUN})$"
)
_MAY_SAY_ID = re.compile(
    rf"\b(?:{_OWNERS}|{_THINGS}|{_NUMBER}|zone|path|ean|nmi|pod|cups|zip|plz|fips|wban|usaf|wmo)$"
    r"|(?:nummer|code)$|^(?:code|codigo|codice|numero)\b"
)
_COUNTER = re.compile(
    rf"\b(?:{_NUMBER}|n|lp|rec|recno|recnum|record|row|rownames|line|zeile|index|idx|seq|sequence"
    r"|scan|obs|unnamed \d+)$"
)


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


def suggests_start(name: str) -> bool:
    return bool(_START.search(as_words(name)))


def says_id(name: str) -> bool:
    """True for a name such as `Meter Id` or `Order no`, which no measurement has."""
    return bool(_SAYS_ID.search(as_words(name)))


def may_say_id(name: str) -> bool:
    """True also for a name such as `Station` or `Code`, which a measurement may have."""
    return says_id(name) or bool(_MAY_SAY_ID.search(as_words(name)))


def is_country(name: str, others: Sequence[str]) -> bool:
    """True for `ID` beside `IN` and `MY`, or `load NO` beside `load SE` and `load DK`."""
    if not re.search(r"(?<![A-Z])[A-Z]{2}$", name):
        return False
    code = re.compile(re.escape(name[:-2]) + "[A-Z]{2}")
    return sum(bool(code.fullmatch(other)) for other in others) >= 3


def suggests_counter(name: str) -> bool:
    """True for a name such as `Record`, `No.` or `#`."""
    return name.strip() in ("#", "№", "序号", "番号", "번호") or bool(
        _COUNTER.search(as_words(name))
    )


def id_rank(name: str) -> int:
    """How well a name suits the id of a long table. 0 is best: `id`, `shop`, `region`, `item`."""
    return 0 if says_id(name) else 1 + _first_group(name, (_OWNERS, _PLACES, _THINGS, _NUMBER))


def id_order(name: str) -> tuple[int, str]:
    """A key that sorts the columns of one id as people do: `region`, `shop`, then the others."""
    return _first_group(name, (_PLACES, _OWNERS)), normalised(name)


def _first_group(name: str, groups: Sequence[str]) -> int:
    """The index of the first group that has a word of `name`; past the last if none has."""
    found = (n for n, words in enumerate(groups) if re.search(rf"\b(?:{words})\b", as_words(name)))
    return next(found, len(groups))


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
