"""What the reader tells the user: notes at INFO, doubts at WARNING."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("tsgan_lab.data")


@contextmanager
def each_note_once() -> Iterator[None]:
    """A folder of a hundred like files should not say the same thing a hundred times."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        before = len(said)
        said.add(record.getMessage())
        return len(said) > before

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def quote(text: object) -> str:
    """A user's text for a message: short, and with control characters spelled out."""
    whole = str(text)
    return repr(whole if len(whole) <= 80 else whole[:77] + "...")


def quote_some(texts: Iterable[object], most: int = 6) -> str:
    every = list(texts)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(quote(text) for text in every[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
