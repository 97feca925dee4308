"""The reader's log, and helpers that word its messages. Facts are INFO, and guesses WARNING."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("tsgan_lab.data")

# Characters of a user's text in a message.
_MAX_QUOTED = 80


@contextmanager
def each_note_once() -> Iterator[None]:
    """Drop repeated messages, so that a hundred similar files do not each log the same line."""
    logged: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        before = len(logged)
        logged.add(record.getMessage())
        return len(logged) > before

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def quote(text: object) -> str:
    """Quote a user's text for a message: shortened, and with control characters escaped."""
    whole = str(text)
    return repr(whole if len(whole) <= _MAX_QUOTED else whole[: _MAX_QUOTED - 3] + "...")


def quote_some(texts: Iterable[object], most: int = 6) -> str:
    """Quote the first few texts: `'a', 'b' and 3 more`."""
    every = list(texts)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(quote(text) for text in every[:most]) + more


def counted(count: int, noun: str) -> str:
    """A count with its noun: `1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
