"""Detect a text file's encoding, and convert it to UTF-8 whose lines end in a line feed."""

import codecs
import re

from tsgan_lab.data.reading.files.unpacking import File
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.errors import TsganError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp850", "mac_roman"),
)
_CJK_PAGES = ("cp932", "gb18030", "cp949", "cp950")
# Western text has few accents in a row, and no signs or undefined bytes inside its words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]"
    rb"|[A-Za-z][\x82-\x89\x94\x9f\xa3\xa5\xaf\xb3\xb9\xbf]+[a-z]"
)
# Polish letters of cp1250 (ś, ź, ł, ą, ż) inside a word.
_POLISH = re.compile(rb"[a-z][\x9c\x9f\xb3\xb9\xbf]+[a-z]")

# Bytes at the start that show whether a file is binary, or UTF-16.
_HEAD_BYTES = 2000
# More NUL bytes than this among them mean a binary file; fewer are dropped.
_MAX_NUL_BYTES = 200
# The encoding is guessed from this much of the file,
_SAMPLE_BYTES = 2**18
# and from at most this much of its lines that are not ASCII.
_MAX_NON_ASCII_BYTES = 20_000
# Text is damaged UTF-8 if it has over this many non-ASCII characters per invalid one.
_UTF8_RATIO = 5
# Distinct common characters that identify an East Asian code page.
_MIN_CJK_CHARACTERS = 2


def decode(file: File, options: ReadOptions) -> bytes:
    """Return the text as UTF-8 with line feeds. Refuse a binary or empty file, HTML and XML."""
    text = _as_utf8(file, options)
    if b"\xef" in text:
        text = text.replace(codecs.BOM_UTF8, b"")
    # Twice, as Python's csv module can write two carriage returns on Windows.
    for line_end in (b"\r\n", b"\r\n", b"\r"):
        if b"\r" in text:
            text = text.replace(line_end, b"\n")
    if text.endswith((b"\x1a", b"\0", b"\n\n", b"\x1a\n")):
        body = text.rstrip(b"\x1a\0\n")
        text = body + b"\n" * (b"\n" in text[len(body) :])  # a file without one may be cut off
    if (
        re.search(rb"[\x01-\x08\x0e-\x19]", text[:_HEAD_BYTES])
        or text.count(0, 0, _HEAD_BYTES) > _MAX_NUL_BYTES
    ):
        raise TsganError(f"{file.name} is not a table that can be read. Export CSV or xlsx.")
    if b"\0" in text:
        text = text.replace(b"\0", b"")
    if not text or text.isspace():
        raise TsganError(f"{file.name} is empty. Export it again.")
    if re.match(rb"\s*<(?:!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise TsganError(f"{file.name} is a web page or XML, not a table. Export CSV or xlsx.")
    return text


def _as_utf8(file: File, options: ReadOptions) -> bytes:
    """Trust a byte order mark first, then the `encoding` option, and then guess."""
    content = file.content
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    encoding = marked or options.encoding or _unmarked_utf16(content[:_HEAD_BYTES])
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").encode()
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise TsganError(
                f"{file.name} is not valid {encoding}: {error}. Set encoding to the one it was "
                "saved in, or save it as UTF-8."
            ) from error
    lenient = content.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f]", lenient[:_SAMPLE_BYTES])) > _UTF8_RATIO * lenient.count(
        "\ufffd"
    ):
        log.info("A few bytes of the text are not UTF-8 and were read as \ufffd.")
        return lenient.encode()
    page = _guess_code_page(content, listed(options.columns) + listed(options.time_column))
    log.info(f"The text is not UTF-8 and was read as {page}. If names look wrong, set encoding.")
    return content.decode(page, errors="replace").encode()


def _unmarked_utf16(head: bytes) -> str | None:
    """Detect UTF-16 without a byte order mark: in Latin text, every other byte is NUL."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(content: bytes, expected_names: list[str]) -> str:
    """Choose the code page in which the user's column names appear, or else the likeliest."""
    lines = content[:_SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())[:_MAX_NON_ASCII_BYTES]
    if non_ascii_names := [name for name in expected_names if not name.isascii()]:
        for page in _CODE_PAGES:
            if all(name in sample.decode(page, errors="replace") for name in non_ascii_names):
                return page
    counts = {page: _count_common_characters(sample, page) for page in _CJK_PAGES}
    if max(counts.values()) >= _MIN_CJK_CHARACTERS:
        return max(counts, key=lambda page: counts[page])
    if not _NOT_WESTERN.search(sample):
        return "cp1252"
    if _POLISH.search(sample) and not re.search(rb"[\x80-\xff]{5}", sample):
        return "cp1250"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=list(_CODE_PAGES[1:])).best()
    return guess.encoding if guess else "cp1252"


def _count_common_characters(sample: bytes, page: str) -> int:
    """Count the characters usual in East Asian tables (年, 月, 電) that `page` decodes.

    A wrong code page hardly ever gives them by chance.
    """
    text = sample.decode(page, errors="replace")
    kana = "ぁ-ヶ" if page == "cp932" else ""
    found = re.findall(f"[{kana}年月日時时刻期間间付量値值电電実績単位需要년월일시날짜간]", text)
    return 0 if text.count("\ufffd") > 1 else len(set(found))
