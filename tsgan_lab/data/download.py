"""Find the files of the named datasets on this machine, or download and cache them."""

import email.utils
import http.client
import logging
import os
import socket
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs
from tqdm import tqdm

from tsgan_lab.data.writing import replacing
from tsgan_lab.errors import TsganError

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 30.0  # for connecting, and for each read
DEADLINE_SECONDS = 900.0  # for one attempt as a whole
PAUSES_SECONDS = (1.0, 3.0, 8.0, 20.0, 45.0)  # before each further attempt
LONGEST_PAUSE_SECONDS = 300.0  # if a server's Retry-After asks for more, the download fails
MAX_BYTES = 256 * 2**20  # a reply is held in memory
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
# These get fewer attempts: an offline machine or a mistyped address should not cost a minute.
_LASTING_FAULT_RETRIES = 2
_LASTING_FAULTS = (socket.gaierror, ConnectionRefusedError, ssl.SSLCertVerificationError)

Check = Callable[[bytes], object]
"""Raises a ValueError that says what is wrong with a file's content."""


def placed_files(folder: str, *patterns: str) -> list[Path]:
    """Files that the user put in `TSGAN_DATA_DIR/folder`, or else directly in TSGAN_DATA_DIR."""
    if root := os.environ.get("TSGAN_DATA_DIR"):
        for place in (Path(root).expanduser() / folder, Path(root).expanduser()):
            if found := [path for pattern in patterns for path in sorted(place.glob(pattern))]:
                return found
    return []


def cache_dir() -> Path:
    chosen = os.environ.get("TSGAN_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("tsgan_lab")


def cached_download(url: str, name: str, check: Check, advice: str, progress: bool = True) -> Path:
    """The path of the cached file `name`. It is downloaded unless a copy there passes `check`.

    `advice` ends the message of a failed download: it says how to supply the data by hand.
    """
    target = cache_dir() / name
    try:
        check(target.read_bytes())
    except (OSError, ValueError):
        content = download(url, check, advice, progress)
        try:
            with replacing(target) as scratch:
                scratch.write_bytes(content)
        except TsganError as error:
            raise TsganError(f"{error} TSGAN_CACHE_DIR moves the cache.") from error
    return target


def is_offline() -> bool:
    return os.environ.get("TSGAN_OFFLINE", "").lower() not in ("", "0", "false", "no")


def download(url: str, check: Check, advice: str, progress: bool = True) -> bytes:
    """The content at `url`, if it passes `check`. Transient faults are retried after a pause."""
    if is_offline():
        raise TsganError(f"The data is not here, and TSGAN_OFFLINE forbids a download. {advice}")
    if not url.startswith(("https://", "http://")):
        raise TsganError(f"Cannot download {url}: base_url must begin with https:// or http://.")
    for attempt, pause in enumerate((*PAUSES_SECONDS, None)):
        retry_after = 0.0
        try:
            content = _receive(url, progress)
            check(content)
        except urllib.error.HTTPError as error:
            error.close()
            fault = f"the server answered {error.code} {error.reason}"
            if error.code not in _TRANSIENT_STATUSES:
                break
            retry_after = _retry_after(error.headers.get("Retry-After", ""))
            if retry_after > LONGEST_PAUSE_SECONDS:
                fault += f", and asks to try again in {retry_after / 60:,.0f} minutes"
                break
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            fault = str(cause)
            if isinstance(cause, _LASTING_FAULTS) and attempt >= _LASTING_FAULT_RETRIES:
                break
        else:
            return content
        if pause is not None:
            _wait(max(pause, retry_after), f"{url}: {fault}.")
    raise TsganError(f"Could not download {url}: {fault}. {advice}")


def _retry_after(header: str) -> float:
    """The seconds to wait, from a Retry-After header of seconds or a date; 0 if unreadable."""
    with suppress(ValueError):
        return max(0.0, float(header))
    date = email.utils.parsedate_tz(header)
    with suppress(ValueError, OverflowError):
        return max(0.0, email.utils.mktime_tz(date) - time.time()) if date else 0.0
    return 0.0


def _wait(seconds: float, reason: str) -> None:
    if seconds > 2:
        log.warning("%s Trying again in %.0f seconds.", reason, seconds)
    while seconds > 0:  # in slices, since a sweep's request to stop does not end a sleep
        time.sleep(min(seconds, 1.0))
        seconds -= 1.0


def _receive(url: str, progress: bool) -> bytes:
    request = urllib.request.Request(url, headers={"User-Agent": "tsgan_lab"})
    deadline = time.monotonic() + DEADLINE_SECONDS
    content = bytearray()
    with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as reply:
        size = int(reply.headers.get("Content-Length", 0))
        name = url.rpartition("/")[2]
        with tqdm(desc=name, total=size, unit="B", unit_scale=True, disable=not progress) as bar:
            while chunk := reply.read1(2**16):
                content += chunk
                bar.update(len(chunk))
                if max(size, len(content)) > MAX_BYTES:
                    raise ValueError(f"the reply is larger than {MAX_BYTES // 2**20} MB")
                if time.monotonic() > deadline:
                    raise TimeoutError(f"it took more than {DEADLINE_SECONDS:.0f} seconds")
    if len(content) < size:
        raise ValueError(f"the reply broke off after {len(content):,} of {size:,} bytes")
    if not content:
        raise ValueError("the reply was empty")
    return bytes(content)
