"""The error that users are meant to see, and phrases for its messages."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

# Both keep a message short when a table has thousands of columns.
_MAX_CHOICES = 30
_MAX_NAMES = 3


class TsganError(ValueError):
    """Bad input. The message names the cause and the remedy. Commands print no traceback for it."""


def choices(wrong: str, known: Iterable[str]) -> str:
    """Sentences that suggest the name in `known` nearest to `wrong`, and list the valid names."""
    names = sorted(known)
    nearest = get_close_matches(wrong, names, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    more = f" and {len(names) - _MAX_CHOICES} more" if len(names) > _MAX_CHOICES else ""
    return f"{guess}Choose from: {', '.join(names[:_MAX_CHOICES]) or 'nothing'}{more}."


def list_briefly(names: Sequence[object]) -> str:
    """The first few names and a count of the rest, as in "'a', 'b', 'c' and 5 more"."""
    more = f" and {len(names) - _MAX_NAMES:,} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(map(repr, names[:_MAX_NAMES])) + more


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the package's notes and warnings, for work whose messages would repeat or mislead."""
    package = logging.getLogger("tsgan_lab")
    level = package.level
    package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)
