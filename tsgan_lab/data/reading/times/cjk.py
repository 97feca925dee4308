"""Chinese, Japanese and Korean spellings of dates and hours, rewritten as Western ones."""

import re
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

# Text without any of these characters needs no rewriting.
_CJK_CHARACTERS = "[年月日時时点點년월일시０-９～〜午]|오[전후]"

# The year before each era's first.
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "民國": 1911, "民国": 1911}
_REWRITES = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r" ?\((?:[月火水木金土日월화수목금토일]|祝)[^)]*\)", " "),
        (
            r" ?(?:星期|周)[一二三四五六日天]| ?.(?:曜日|요일)",
            " ",
        ),
        (r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일号]?", r"\1-\2-\3 "),
        (r"(\d{4}) ?[年년] ?(\d\d?) ?[月월]", r"\1-\2"),
        (r"(\d{4}) ?[年년] ?第?([1-4]) ?(?:四半期|季度|분기)", r"\1-Q\2"),
        (r"(\d\d?) ?[時时点點시] ?(\d\d?) ?[分분] ?(\d\d?) ?[秒초]", r"\1:\2:\3"),
        (r"(\d\d?) ?[時时点點시] ?(\d\d?) ?[分분]", r"\1:\2"),
        (r"(\d\d?) ?[~〜-] ?(\d\d?) ?[時时点點시]$", r"\1:00~\2:00"),
        (r"(\d\d?) ?[時时点點시]台?", r"\1:00"),
        (r"(?:午前|上午|오전) ?(\d[\d:]*)", r"\1 AM"),
        (r"(?:午後|下午|오후) ?(\d[\d:]*)", r"\1 PM"),
        (r"(?<=[\dM]) ?[~〜] ?(?=\d)", " - "),
        (r"^(\d+) ?[年月日년월일]$", r"\1"),
    )
)

# A column keeps to one spelling, so its first rows show whether it needs rewriting.
_SAMPLE_ROWS = 1000


def westernised(text: str) -> str:
    """Rewrite `2019年6月1日(土) 13時` as `2019-6-1 13:00`, and a lone `6月` as `6`."""
    if text.isascii() or not re.search(_CJK_CHARACTERS, text):
        return text
    text = re.sub(
        rf"({'|'.join(_ERAS)}) ?(\d+|元)(?= ?年)",
        lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))),
        unicodedata.normalize("NFKC", text),
    )
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return " ".join(text.split())


def westernised_column(text: pa.Array) -> pa.Array:
    """Apply `westernised` to each distinct cell of a column."""
    if not pc.any(pc.match_substring_regex(text[:_SAMPLE_ROWS], _CJK_CHARACTERS)).as_py():
        return text
    encoded = text.dictionary_encode()
    cells = [westernised(cell) for cell in encoded.dictionary.to_pylist()]
    return pa.array(cells, pa.string()).take(encoded.indices)
