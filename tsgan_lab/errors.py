"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class TsganError(ValueError):
    """Bad input. The message names the cause and the remedy; commands print it alone."""


def choices(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, and lists them."""
    names = sorted(known)
    nearest = get_close_matches(wrong, names, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    more = f" and {len(names) - 30} more" if len(names) > 30 else ""
    return f"{guess}Choose from: {', '.join(names[:30]) or 'nothing'}{more}."
