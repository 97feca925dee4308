"""Find the value rules in the training rows, and apply the user's overrides.

The thresholds were chosen by trial.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat

from tsgan_lab.data.rules.rules import Rules
from tsgan_lab.data.rules.zeros import fit_zero_weights
from tsgan_lab.data.schema.columns import ABSENT, GIVEN, TESTED, UNTESTED, order_array
from tsgan_lab.data.schema.detection import (
    decimal_tick,
    excess_zeros,
    expected_above_maximum,
    expected_crossings,
    only_rises,
    ordered_pairs,
    without_gap_codes,
)
from tsgan_lab.errors import TsganError, choices

Auto = Literal["auto"]

_MAX_MEMBERS = 256  # a larger collection is thinned evenly, which bounds the cost

# A bound or an order is tested if the series would have crossed it by chance this often,
_TESTED_CROSSINGS = 10.0
# or has touched it this often. An order, and zero amid signed values, need this share of rows too.
_MIN_TOUCHES, _MIN_TOUCH_SHARE = 3, 0.02

_MIN_NONNEGATIVE_MEMBERS = 0.9  # the share of a collection that must keep a floor
# In a wide table without any negative value, this share of tested floors vouches for the others.
_WIDE_COLUMNS, _VOUCHING_SHARE = 32, 0.25

# A maximum is a ceiling if the series has come back to it this often. One stuck stretch is none.
_MIN_VISITS = 4

_ZERO_RATIO = 3  # amid signed values, zero must be this many times as common as any other

_MAX_DECIMALS = 4
_MIN_TICK_ROWS = 8  # a shorter member says nothing of the tick
_MIN_DISTINCT = 12  # values, for a tick that is no power of ten
_TICK_QUANTILE = 0.1  # of the members' ticks: a low one, since a member's may be coarse by chance

_MAX_ORDERED_COLUMNS = 16
_MIN_ORDER_ROWS = 16


@dataclass(frozen=True)
class RuleSettings:
    """The `data.rules.*` keys: one value for all columns, or a mapping from column to value."""

    nonnegative: Auto | bool | dict[str, bool] = "auto"
    tick: Auto | NonNegativeFloat | dict[str, NonNegativeFloat] = "auto"  # 0 for none
    zeros: Auto | bool | dict[str, bool] = "auto"
    order: Auto | tuple[tuple[str, ...], ...] = "auto"  # chains of columns, each from high to low
    ceiling: Auto | bool | float | dict[str, bool | float] = "auto"  # True for the training maximum
    rising: Auto | bool | dict[str, bool] = "auto"
    # No forecast lifts a firm rule, and no code for a gap breaks it. Format 2's are not firm.
    firm: bool = True


def find_rules(
    values: np.ndarray,
    names: Sequence[str] | None = None,
    given: RuleSettings | None = None,
    seasons: tuple[int, ...] = (),
    horizon: int = 1,
) -> Rules:
    """Find each column's own rules, and the order between columns.

    Args:
        values: [row, column], with NaN for gaps.
        names: The columns' names. With fewer names than columns, the table is a collection's
            members side by side, and a rule is one that most members keep.
        given: The user's own rules, which replace those found.
        seasons: In steps, for the chance of a zero.
        horizon: The steps ahead for which that chance is fitted.

    Returns:
        The rules of the named columns.

    Raises:
        TsganError: If `given` names an unknown column.

    Examples:
        >>> find_rules(np.array([[0.0], [2.0], [1.0]] * 4), ["sales"]).describe(["sales"])
        ["never negative: 'sales'", "exact zeros: 'sales'", "whole numbers: 'sales'"]
    """
    given = given or RuleSettings()
    names = [str(column) for column in range(values.shape[1])] if names is None else list(names)
    values = without_gap_codes(values) if given.firm else values
    members = values.reshape(len(values), -1, len(names))  # [row, member, column]
    members = members[:, :: -(-members.shape[1] // _MAX_MEMBERS)]
    found = [_find_column_rules(column) for column in members.T]
    nonnegative, tick, has_zeros = map(np.array, zip(*found, strict=True))
    vouched = nonnegative.all() and (nonnegative == TESTED).mean() > _VOUCHING_SHARE
    if len(names) > _WIDE_COLUMNS and vouched:
        nonnegative[:] = TESTED

    is_given, wanted = _overrides(given.nonnegative, names, "nonnegative")
    nonnegative = np.where(is_given, np.where(wanted, GIVEN, ABSENT), nonnegative)
    tick_given, wanted = _overrides(given.tick, names, "tick")
    tick = np.where(tick_given, wanted, tick)
    is_given, wanted = _overrides(given.zeros, names, "zeros")
    zeros = np.where(has_zeros, TESTED, np.where(nonnegative > ABSENT, UNTESTED, ABSENT))
    zeros = np.where(is_given, np.where(wanted, GIVEN, ABSENT), zeros)
    is_given, wanted = _overrides(given.rising, names, "rising")
    rising = np.array([TESTED if only_rises(column) else ABSENT for column in members.T])
    rising = np.where(is_given, np.where(wanted, GIVEN, ABSENT), rising)
    ceiling_given = _overrides(given.ceiling, names, "ceiling")[0]
    by_name = (
        given.ceiling if isinstance(given.ceiling, Mapping) else dict.fromkeys(names, given.ceiling)
    )
    ceiling = [
        _ceiling(column, by_name.get(name, "auto"))
        for name, column in zip(names, members.T, strict=True)
    ]
    order = _find_order(members) if given.order == "auto" else _given_order(given.order, names)
    if given.firm:  # an order that may have held by chance must not bind a forecast
        order = [pair for pair in order if pair[2] > UNTESTED]
    with_zeros = members[..., zeros > UNTESTED].reshape(len(values), -1)
    return Rules(
        nonnegative=nonnegative,
        tick=tick,
        tick_given=tick_given,
        zeros=zeros,
        order=order_array(order),
        ceiling=np.array(ceiling),
        ceiling_given=ceiling_given,
        rising=rising,
        zero_weights=fit_zero_weights(with_zeros, seasons, horizon),
        firm=np.array(given.firm),
    )


def _find_column_rules(column: np.ndarray) -> tuple[int, float, bool]:
    """From [member, row]: the confidence in a floor at zero, the tick, and whether zeros occur."""
    members = [series[~np.isnan(series)] for series in column]
    members = [series for series in members if len(series)]
    if not members:
        return ABSENT, 0.0, False
    ticks = [
        decimal_tick(series, max_decimals=_MAX_DECIMALS, min_distinct=_MIN_DISTINCT)
        for series in members
        if len(series) >= _MIN_TICK_ROWS and series.any()
    ]
    tick = float(np.quantile(ticks, _TICK_QUANTILE, method="lower")) if ticks else 0.0
    nonnegative = [series for series in members if series.min() >= 0]
    pooled = np.concatenate(members)
    if len(nonnegative) < _MIN_NONNEGATIVE_MEMBERS * len(members):
        return ABSENT, tick, _often_zero(pooled) and excess_zeros(pooled, ratio=_ZERO_RATIO) >= 0
    zeros = int((pooled == 0).sum())
    crossings = (expected_crossings(series, series) for series in nonnegative)
    tested = zeros >= _MIN_TOUCHES or sum(crossings) >= _TESTED_CROSSINGS
    return TESTED if tested else UNTESTED, tick, zeros > 0


def _ceiling(column: np.ndarray, setting: Auto | bool | float) -> float:
    """From [member, row]: a maximum at which the values pile up, or else infinity."""
    if not isinstance(setting, str | bool):
        return float(setting)
    values = column[~np.isnan(column)]
    if setting is False or len(values) == 0:
        return np.inf
    at_maximum = values == values.max()
    visits = at_maximum[0] + (at_maximum[1:] & ~at_maximum[:-1]).sum()
    found = visits >= _MIN_VISITS and expected_above_maximum(values) >= _TESTED_CROSSINGS
    return float(values.max()) if found or setting is True else np.inf


def _find_order(members: np.ndarray) -> list[tuple[int, int, int]]:
    """(upper, lower, confidence), for the pairs that would have crossed by chance at least once."""
    end_to_end = members.swapaxes(0, 1).reshape(-1, members.shape[2])
    found = []
    for pair in ordered_pairs(end_to_end, max_columns=_MAX_ORDERED_COLUMNS):
        if len(gaps := pair.gaps) < _MIN_ORDER_ROWS:
            continue
        crossings = pair.crossings()
        if crossings >= _TESTED_CROSSINGS or _often_zero(gaps):
            found.append((pair.upper, pair.lower, TESTED))
        elif crossings >= 1:
            found.append((pair.upper, pair.lower, UNTESTED))
    return found


def _often_zero(values: np.ndarray) -> bool:
    return bool((values == 0).sum() >= max(_MIN_TOUCHES, _MIN_TOUCH_SHARE * len(values)))


def _given_order(chains: Sequence[Sequence[str]], names: list[str]) -> list[tuple[int, int, int]]:
    indices = [[_index_of(name, names, "order") for name in chain] for chain in chains]
    return [(upper, lower, GIVEN) for chain in indices for upper, lower in combinations(chain, 2)]


def _overrides(setting: Any, names: list[str], key: str) -> tuple[np.ndarray, np.ndarray]:
    """For `data.rules.<key>`: which columns the user set [column], and to what [column]."""
    is_given, values = np.zeros(len(names), bool), np.zeros(len(names))
    if isinstance(setting, Mapping):
        for name, value in setting.items():
            column = _index_of(name, names, key)
            is_given[column], values[column] = True, value
    elif setting != "auto":
        is_given[:], values[:] = True, setting
    return is_given, values


def _index_of(name: str, names: list[str], key: str) -> int:
    if name not in names:
        raise TsganError(f"data.rules.{key} names {name!r}, not a column. {choices(name, names)}")
    return names.index(name)
