"""The features of a window that the classifier reads, each with a name that a report can show.

A "move" is a first difference, and a "move size" is its absolute value.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

_MAX_STEPS = 24  # single cells of a longer window are read at even intervals
_LAGS = (1, 2, 4)  # of the autocorrelations; chosen by trial


@dataclass(frozen=True)
class Features:
    table: np.ndarray  # [window, feature]
    names: list[str]  # of each feature; single cells of a column share one


def window_features(windows: np.ndarray, columns: Sequence[str], cells: bool = True) -> Features:
    """Features of windows [window, step, column] without gaps, in the data's units.

    They are summaries of each column and each pair of columns and, with `cells`, the single values
    and moves as well.
    """
    parts, names = [], []
    quoted = [repr(name) for name in columns]
    pairs = [
        f"{quoted[a]} and {quoted[b]}"
        for a, b in zip(*np.triu_indices(len(quoted), 1), strict=True)
    ]
    # Steps come first in memory, since every sum runs over them.
    for template, values in _named_features(
        np.ascontiguousarray(windows.transpose(1, 0, 2)), cells
    ):
        parts.append(values.astype(np.float32))
        names += (
            [template.format(column=name) for name in quoted]
            if "{column}" in template
            else [template.format(pair=pair) for pair in pairs]
        )
    return Features(np.concatenate(parts, axis=1), names)


def _named_features(levels: np.ndarray, cells: bool) -> Iterator[tuple[str, np.ndarray]]:
    """From [step, window, column]: each name, and its values [window, column or pair]."""
    moves = np.diff(levels, axis=0)
    first, second = np.triu_indices(levels.shape[2], 1)
    if cells:
        for kind, values in (("values", levels), ("moves", moves)):
            for row in values[:: math.ceil(len(values) / _MAX_STEPS)]:
                yield f"single {kind} of {{column}}", row
    for singular, plural, values in (
        ("value", "values", levels),
        ("move", "moves", moves),
        ("move size", "move sizes", np.abs(moves)),
    ):
        ordered, mean = np.sort(values, axis=0), values.mean(0)
        sd = values.std(0)
        standard = (values - mean) / np.where(sd > 1e-9 * np.abs(mean), sd, np.inf)
        squares = standard * standard
        yield f"the mean {singular} of {{column}}", mean
        yield f"the spread of the {plural} of {{column}}", sd
        yield f"the lowest {singular} of {{column}}", ordered[0]
        yield f"the median {singular} of {{column}}", ordered[len(ordered) // 2]
        yield f"the highest {singular} of {{column}}", ordered[-1]
        yield f"the skew of the {plural} of {{column}}", (squares * standard).mean(0)
        yield f"the kurtosis of the {plural} of {{column}}", (squares * squares).mean(0)
        for lag in (lag for lag in _LAGS if lag < len(values)):
            products = (standard[lag:] * standard[:-lag]).mean(0)
            yield f"the lag-{lag} autocorrelation of the {plural} of {{column}}", products
        correlations = standard.transpose(1, 2, 0) @ standard.transpose(1, 0, 2) / len(values)
        yield f"the correlation between the {plural} of {{pair}}", correlations[:, first, second]
    yield "the share of repeated values in {column}", (moves == 0).mean(0)
    yield "the share of exact zeros in {column}", (levels == 0).mean(0)
    yield (
        "the moves of {column} relative to its level",
        moves.std(0) / (np.abs(levels).mean(0) + 1e-30),
    )
    differences = levels[..., first] - levels[..., second]
    yield "the least difference between {pair}", differences.min(0)
    yield "the greatest difference between {pair}", differences.max(0)
    yield "the spread of the difference between {pair}", differences.std(0)
