"""Find the rules in the training rows, and lay the user's own over them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat

from tsgan_lab.data.rules.rules import ABSENT, GIVEN, HELD, TESTED, Rules, off_tick
from tsgan_lab.data.rules.zeros import fit_zero_weights
from tsgan_lab.errors import TsganError, choices

Auto = Literal["auto"]

_MOST_ORDERED = 16  # columns; among more, some pair keeps an order by chance
_MOST_ROWS = 20_000
_MANY = 32  # columns that vouch for each other
_LEAST_VALUES = 8
# A bound counts as tested if the series' own moves would have crossed it this often.
_CROSSINGS = 10.0
_TOUCHES = 3


@dataclass(frozen=True)
class RuleSettings:
    """The `data.rules.*` keys: one value for all columns, or a mapping from column to value."""

    nonnegative: Auto | bool | dict[str, bool] = "auto"
    tick: Auto | NonNegativeFloat | dict[str, NonNegativeFloat] = "auto"  # 0 for none
    zeros: Auto | bool | dict[str, bool] = "auto"
    order: Auto | tuple[tuple[str, ...], ...] = "auto"  # chains of columns, each from high to low


def find_rules(
    values: np.ndarray,
    names: Sequence[str] | None = None,
    given: RuleSettings | None = None,
    seasons: tuple[int, ...] = (),
    horizon: int = 1,
) -> Rules:
    """From `values` [row, column] with NaN for gaps. With fewer `names` than columns, those are a
    collection's members side by side, and a rule is one that most members keep."""
    given = given or RuleSettings()
    names = [str(place) for place in range(values.shape[1])] if names is None else list(names)
    members = values.reshape(len(values), -1, len(names))
    members = members[:, :: -(-members.shape[1] // 256)]
    found = np.array([_of_value(members[..., place].T) for place in range(len(names))])
    nonnegative, tick, zeros = found[:, 0].astype(np.int64), found[:, 1], found[:, 2]
    if len(names) > _MANY and nonnegative.all() and (nonnegative == TESTED).mean() > 0.25:
        nonnegative[:] = TESTED

    said, value = _by_column(given.nonnegative, names, "nonnegative")
    nonnegative = np.where(said, GIVEN * value.astype(np.int64), nonnegative)
    tick_given, value = _by_column(given.tick, names, "tick")
    said, wanted = _by_column(given.zeros, names, "zeros")
    zeros = np.where(zeros > 0, TESTED, np.where(nonnegative > ABSENT, HELD, ABSENT))
    zeros = np.where(said, GIVEN * wanted.astype(np.int64), zeros)
    order = _find_order(members) if given.order == "auto" else _given_order(given.order, names)
    resting = members[..., zeros > HELD].reshape(len(values), -1)
    return Rules(
        nonnegative=nonnegative,
        tick=np.where(tick_given, value, tick),
        tick_given=tick_given,
        zeros=zeros,
        order=np.array(order, dtype=np.int64).reshape(-1, 3),
        zero_weights=fit_zero_weights(resting, seasons, horizon),
    )


def _of_value(members: np.ndarray) -> tuple[int, float, bool]:
    """How sure it is never to be negative, its tick, and whether it rests at zero."""
    seen = [series[~np.isnan(series)] for series in members]
    seen = [series for series in seen if len(series)]
    if not seen:
        return ABSENT, 0.0, False
    ticks = [_tick(series) for series in seen if len(series) >= _LEAST_VALUES and series.any()]
    tick = float(np.quantile(ticks, 0.1, method="lower")) if ticks else 0.0
    above = [series for series in seen if series.min() >= 0]
    pooled = np.concatenate(seen)
    zeros = int((pooled == 0).sum())
    if len(above) < 0.9 * len(seen):
        # Among signed values a zero is special only if it is far commoner than its neighbours.
        others = np.unique(pooled[pooled != 0], return_counts=True)[1]
        return ABSENT, tick, zeros >= max(_TOUCHES, 0.02 * len(pooled), 3 * others.max())
    pressed = zeros >= _TOUCHES or sum(_crossings(each, each) for each in above) >= _CROSSINGS
    return TESTED if pressed else HELD, tick, zeros > 0


def _tick(values: np.ndarray) -> float:
    """The coarsest decimal grid that holds every value."""
    for decimals in range(5):
        unit = 10.0**-decimals
        if np.abs(values).max() / unit > 1e10:  # too near the precision of a double to tell
            break
        if not off_tick(values[:64], unit).any() and not off_tick(values, unit).any():
            distinct = np.unique(np.rint(values / unit).astype(np.int64))
            # A few distinct values share a divisor by chance.
            return (np.gcd.reduce(distinct) if len(distinct) >= 12 else 1) / 10**decimals
    return 0.0


def _crossings(distance: np.ndarray, mover: np.ndarray) -> float:
    """How often a move like `mover`'s, up or down by chance, would have covered `distance`."""
    moves = np.sort(np.abs(np.diff(mover[-_MOST_ROWS:])))
    shorter = np.searchsorted(moves, distance[-_MOST_ROWS:], side="right")
    return float((len(moves) - shorter).sum() / max(1, 2 * len(moves)))


def _find_order(members: np.ndarray) -> list[tuple[int, int, int]]:
    if members.shape[2] > _MOST_ORDERED:
        return []
    columns = members.transpose(2, 1, 0).reshape(members.shape[2], -1)
    found = []
    for upper, lower in permutations(range(len(columns)), 2):
        if (columns[upper] < columns[lower]).any():
            continue
        both = columns[[upper, lower]]
        both = both[:, ~np.isnan(both).any(0) & both.any(0)]  # shared zeros show no order
        if both.shape[1] < 2 * _LEAST_VALUES:
            continue
        # By the calmer column, or every large and jumpy one would lie above every small one.
        gap = both[0] - both[1]
        crossings = min(_crossings(gap, column) for column in both)
        if crossings >= _CROSSINGS or (gap == 0).sum() >= max(_TOUCHES, 0.02 * len(gap)):
            found.append((upper, lower, TESTED))
        elif crossings >= 1:
            found.append((upper, lower, HELD))
    return found


def _given_order(chains: Sequence[Sequence[str]], names: list[str]) -> list[tuple[int, int, int]]:
    places = [[_place(name, names, "order") for name in chain] for chain in chains]
    return [
        (upper, lower, GIVEN)
        for chain in places
        for rank, upper in enumerate(chain)
        for lower in chain[rank + 1 :]
    ]


def _by_column(setting: Any, names: list[str], key: str) -> tuple[np.ndarray, np.ndarray]:
    """Where the user has said something, and what."""
    said, values = np.zeros(len(names), bool), np.zeros(len(names))
    if isinstance(setting, Mapping):
        for name, value in setting.items():
            place = _place(name, names, key)
            said[place], values[place] = True, value
    elif setting != "auto":
        said[:], values[:] = True, setting
    return said, values


def _place(name: str, names: list[str], key: str) -> int:
    if name not in names:
        raise TsganError(f"data.rules.{key} names {name!r}, not a column. {choices(name, names)}")
    return names.index(name)
