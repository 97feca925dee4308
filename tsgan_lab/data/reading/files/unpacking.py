"""From a path, folder or glob to the unpacked bytes of each file."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.errors import TsganError

_TABLE_ENDINGS = {
    *(".csv", ".tsv", ".txt", ".tab", ".dat", ".json", ".jsonl", ".parquet", ".pq"),
    *(".epw", ".tsf", ".nem12"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".zip", ".gz", ".bz2", ".xz", ".tar", ".tgz"),
}
# Files that accompany the data, and are not read.
_DOCUMENTATION = re.compile(r"read_?me|licen[cs]e|metadat|beschreibung|liesmich", re.IGNORECASE)
# Compression formats, by the bytes that they start with.
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# A zip with a password raises RuntimeError.
_UNPACKING_ERRORS = (
    *(OSError, EOFError, RuntimeError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)
# Enough for a .tar.gz of .gz files, and it stops an archive that contains itself.
_MAX_NESTING = 3

# The size limit is checked after each chunk.
_CHUNK_BYTES = 2**24
# Deflate compresses by at most about 1032 to 1, so a small gzip file cannot pass the limit.
_MAX_GZIP_RATIO = 1100
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class File:
    name: str
    content: bytes
    is_workbook: bool = False


def read_files(source: str | os.PathLike[str]) -> Iterator[File]:
    """Yield every table file that `source` names. Archives are unpacked in memory only."""
    try:
        paths = _find(os.fspath(source))
        limits.check_files(len(paths), str(source))
        limits.check_bytes(sum(path.stat().st_size for path in paths), str(source))
        unpacker = _Unpacker()
        for path in paths:
            if path.is_file():
                content = path.read_bytes()
            else:  # a pipe, which has no size
                with path.open("rb") as stream:
                    content = unpacker.read_all(stream, str(path))
            yield from unpacker.unpack(str(path), content)
    except OSError as error:
        raise TsganError(f"Cannot read {error.filename or source}: {error.strerror}.") from error


def _find(source: str) -> list[Path]:
    if re.match(r"[a-z]+://", source):
        raise TsganError(f"{source} is an address. Download the file and give its path.")
    path = Path(source).expanduser()
    if source and path.is_dir():
        names = _tables_among([str(child) for child in path.iterdir() if child.is_file()], source)
        return [Path(name) for name in names]
    if source and path.exists():
        return [path]
    matches = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207  (may be absolute)
    if files := [Path(match) for match in matches if Path(match).is_file()]:
        return files
    raise TsganError(f"There is no file {source!r} (looked from {Path.cwd()}). Check the path.")


def _tables_among(names: list[str], container: str) -> list[str]:
    """Pick the data files of a folder or archive by their names. A lone file is always taken."""
    visible = sorted(name for name in names if not Path(name).name.startswith((".", "~$", "_")))
    tables = [
        name
        for name in visible
        if Path(name).suffix.lower() in _TABLE_ENDINGS and not _DOCUMENTATION.match(Path(name).name)
    ]
    if len(visible) == 1:
        return visible
    if not tables:
        raise TsganError(f"{container} holds no table (CSV, text, xlsx, Parquet or JSON).")
    if others := sorted(set(visible) - set(tables)):
        log.info(f"Not read as tables: {quote_some(Path(name).name for name in others)}.")
    return tables


class _Unpacker:
    """Unpacks nested archives, and holds the sum of all their sizes to the limit."""

    def __init__(self) -> None:
        self._total = 0

    def read_all(self, stream: Any, name: str) -> bytes:
        """Read a stream to its end, unless it passes the size limit."""
        content = io.BytesIO()
        while chunk := stream.read(_CHUNK_BYTES):
            limits.check_bytes(self._total + content.tell() + len(chunk), f"Unpacked, {name}")
            content.write(chunk)
        return content.getvalue()

    def unpack(self, name: str, content: bytes, depth: int = 0) -> Iterator[File]:
        if depth > _MAX_NESTING:
            raise TsganError(f"{name} is packed more than {_MAX_NESTING} times over. Unpack it.")
        opener = next((o for magic, o in _DECOMPRESSORS.items() if content.startswith(magic)), None)
        try:
            if opener:
                yield from self.unpack(name, self._decompress(opener, name, content), depth + 1)
            elif content.startswith(_ZIP_SIGNATURES):
                yield from self._unzip(name, content, depth)
            elif content[257:262] == b"ustar" and b"\0" in content[:257]:
                yield from self._untar(name, content, depth)
            else:
                self._total += len(content)
                yield File(name, content, is_workbook=content.startswith(_XLS_SIGNATURE))
        except _UNPACKING_ERRORS as error:
            raise TsganError(
                f"Cannot unpack {name}: {error}. If it is damaged or cut short, export it again."
            ) from error

    def _decompress(self, opener: Callable[[io.BytesIO], Any], name: str, content: bytes) -> bytes:
        if len(content) * _MAX_GZIP_RATIO > limits.MAX_BYTES or opener is not gzip.open:
            # A stream's stated size cannot be trusted, so measure it first, keeping nothing.
            with opener(io.BytesIO(content)) as stream:
                while stream.read(_CHUNK_BYTES):
                    limits.check_bytes(self._total + stream.tell(), f"Unpacked, {name}")
        with opener(io.BytesIO(content)) as stream:
            return self.read_all(stream, name)

    def _unzip(self, name: str, content: bytes, depth: int) -> Iterator[File]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            size = sum(member.file_size for member in members)
            limits.check_files(len(members), name)
            limits.check_bytes(self._total + size, f"Unpacked, {name}")
            names = [member.filename for member in members]
            if "[Content_Types].xml" in names or "content.xml" in names:  # xlsx or ods
                self._total += size
                yield File(name, content, is_workbook=True)
                return
            for member in _tables_among(names, name):
                with archive.open(member) as stream:
                    inner = self.read_all(stream, name)
                yield from self.unpack(f"{name}/{PurePosixPath(member)}", inner, depth + 1)

    def _untar(self, name: str, content: bytes, depth: int) -> Iterator[File]:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
            names = [member.name for member in archive if member.isfile()]
            limits.check_files(len(names), name)
            for member in _tables_among(names, name):
                inner = self.read_all(archive.extractfile(member), name)
                yield from self.unpack(f"{name}/{PurePosixPath(member)}", inner, depth + 1)
