"""Closed-form fits that a run's model and its baselines would each repeat on the same rows."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tsgan_lab.data.windows import Series

Result = TypeVar("Result")

_results: ContextVar[dict[Hashable, Any] | None] = ContextVar("shared_fits", default=None)


@contextmanager
def sharing_fits() -> Iterator[None]:
    """Within this block, `fit_once` remembers its results."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def fit_once(settings: Hashable, train: Series, fit: Callable[[], Result]) -> Result:
    """`fit()`, or its earlier result for equal `settings` and rows. Callers must not change it."""
    if (results := _results.get()) is None:
        return fit()
    digest = hashlib.sha256()
    for table in (train.values, train.mask, train.features, train.past, train.starts, train.events):
        digest.update(b"none" if table is None else table.contiguous().numpy().data)
    key = settings, digest.digest()
    if key not in results:
        results[key] = fit()
    return results[key]
