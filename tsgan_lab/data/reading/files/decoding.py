"""From a text file's bytes to UTF-8 with plain line ends."""

import codecs
import re

from tsgan_lab.data.reading.files.unpacking import File
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.errors import TsganError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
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


_POLISH = re.compile(rb"[a-z][\x9c\x9f\xb3\xb9\xbf]+[a-z]")


def decode(file: File, options: ReadOptions) -> bytes:
    text = _as_utf8(file, options)
    if b"\xef" in text:
        text = text.replace(codecs.BOM_UTF8, b"")
    # Twice, as Python's csv module can write two carriage returns on Windows.
    for line_end in (b"\r\n", b"\r\n", b"\r"):
        if b"\r" in text:
            text = text.replace(line_end, b"\n")
    if text.endswith((b"\x1a", b"\0", b"\n\n", b"\x1a\n")):
        text = text.rstrip(b"\x1a\0\n")
    if re.search(rb"[\x01-\x08\x0e-\x19]", text[:2000]) or text.count(0, 0, 2000) > 200:
        raise TsganError(f"{file.name} is not a table that can be read. Export CSV or xlsx.")
    if b"\0" in text:
        text = text.replace(b"\0", b"")
    if not text or text.isspace():
        raise TsganError(f"{file.name} is empty. Export it again.")
    if re.match(rb"\s*<(?:!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise TsganError(f"{file.name} is a web page or XML, not a table. Export CSV or xlsx.")
    return text


def _as_utf8(file: File, options: ReadOptions) -> bytes:
    content = file.content
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or options.encoding or _unmarked_utf16(content[:2000])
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
    if len(re.findall(r"[^\0-\x7f]", lenient[: 2**18])) > 5 * lenient.count("\ufffd"):
        log.info("A few bytes of the text are not UTF-8 and were read as \ufffd.")
        return lenient.encode()
    page = _code_page(content, listed(options.columns) + listed(options.time_column))
    log.info(f"The text is not UTF-8 and was read as {page}. If names look wrong, set encoding.")
    return content.decode(page, errors="replace").encode()


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes, expected_names: list[str]) -> str:
    """The page in which the names asked for appear, or else the likeliest."""
    lines = content[: 2**18].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())[:20_000]
    if telling := [name for name in expected_names if not name.isascii()]:
        for page in _CODE_PAGES:
            if all(name in sample.decode(page, errors="replace") for name in telling):
                return page
    signs = {page: _common_signs(sample, page) for page in _CJK_PAGES}
    if max(signs.values()) >= 2:
        return max(signs, key=lambda page: signs[page])
    if not _NOT_WESTERN.search(sample):
        return "cp1252"
    if _POLISH.search(sample) and not re.search(rb"[\x80-\xff]{5}", sample):
        return "cp1250"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=list(_CODE_PAGES[1:])).best()
    return guess.encoding if guess else "cp1252"


def _common_signs(sample: bytes, page: str) -> int:
    """Tables in Chinese, Japanese or Korean keep using a few signs, which chance hardly gives."""
    text = sample.decode(page, errors="replace")
    kana = "ぁ-ヶ" if page == "cp932" else ""
    found = re.findall(f"[{kana}年月日時时刻期間间付量値值电電実績単位需要년월일시날짜간]", text)
    return 0 if text.count("\ufffd") > 1 else len(set(found))
