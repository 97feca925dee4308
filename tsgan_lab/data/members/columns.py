"""What values a column can take, with rare levels and extremes pooled."""

import logging
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from tsgan_lab.data.members.cells import previous_values
from tsgan_lab.data.members.scale import Scale
from tsgan_lab.data.members.types import ColumnType, Label
from tsgan_lab.data.pooling import POOL, bounds, common_levels
from tsgan_lab.data.schema.detection import decimal_tick
from tsgan_lab.errors import TsganError

log = logging.getLogger(__name__)

DAY = 86_400  # seconds
_MAX_DRAWN_LEVELS = 256  # of a category; rarer ones are pooled, which bounds the cost
_FEW_VALUES = 5  # a number with no more distinct values is learnt as a category
_MAX_DECIMALS = 8
_CALENDAR_DATES = 30  # so many distinct dates miss every weekend by chance once in 24,000 times

Calendar = Literal["month_start", "month_end", "weekdays"]


class Column(BaseModel):
    """One column, in the floats of its `type`.

    Attributes:
        levels: For a category, the values that may be drawn, the most widely held first.
        is_quantity: False if the values are mere codes, which have no order and no sum.
        low, high: The bounds of a quantity.
        tick, offset: Every value is offset + k · tick. A tick of 0 means any value.
        calendar: The days on which all of a column's dates fall.
        pace: Its change per unit of time, if most rows keep one, as an age does. Else 0.
        scale: For a number, its normal scores.
    """

    name: Label
    type: ColumnType
    has_gaps: bool = False
    levels: list[float] | None = None
    is_quantity: bool = True
    low: float = 0.0
    high: float = 0.0
    tick: float = 0.0
    offset: float = 0.0
    calendar: Calendar | None = None
    pace: float = 0.0
    scale: Scale | None = None

    def below(self, ceiling: np.ndarray, count: np.ndarray) -> np.ndarray:
        """[row]: a bound that leaves `count` of the column's values above it, up to `ceiling`."""
        if self.scale is None or self.scale.support is None:
            return ceiling - self.tick * (count - 0.5).clip(0)
        highest = np.searchsorted(self.scale.support, ceiling, "right") - 1
        return np.take(self.scale.support, highest - count.astype(int), mode="clip")

    def snap(self, values: np.ndarray) -> np.ndarray:
        """The nearest values that the column can have. A weekend moves on to Monday."""
        values = on_tick(values, self.tick, self.offset)
        if self.calendar is None:
            return values
        days = (values // DAY).astype("datetime64[D]")
        if self.calendar == "weekdays":
            snapped = np.busday_offset(days, 0, roll="forward")
        else:
            snapped = (days + 15).astype("datetime64[M]").astype("datetime64[D]")
            snapped -= int(self.calendar == "month_end")
        return values + (snapped - days).astype(float) * DAY


def describe_column(
    column: pd.Series, members: np.ndarray, categorical: bool, elapsed: np.ndarray | None = None
) -> Column:
    """Raises `TsganError` for a column that cannot be learnt, such as free text.

    `elapsed` [row] is the time since the member's last row.
    """
    kind, name = ColumnType.of(column), column.name
    values = kind.encode(column)
    if np.isinf(values).any():
        raise TsganError(f"The column {name!r} holds infinite values. Make them gaps.")
    present = values[~np.isnan(values)]
    distinct, common = np.unique(present), common_levels(values, members)[:_MAX_DRAWN_LEVELS]
    described = Column(name=name, type=kind, has_gaps=len(present) < len(values))
    if len(np.unique(members[~np.isnan(values)])) < POOL:
        if len(present):
            log.warning("Fewer than %d members have a value of %r, so it stays empty.", POOL, name)
        empty = ColumnType(kind="label", dtype=kind.dtype, labels=[]) if kind.labels else kind
        return Column(name=name, type=empty, has_gaps=True, levels=[], is_quantity=False)
    if kind.labels is not None or categorical:
        _check_levels(name, values, members, common)
        if kind.labels is not None:
            described.type, common = _without_rare_labels(kind, distinct, common)
        if len(common):
            return described.model_copy(update={"levels": common.tolist(), "is_quantity": False})
    never_repeats = not pd.DataFrame({"member": members, "value": values}).duplicated().any()
    is_counter = never_repeats and len(values) > members[-1] + 1  # such as a time
    if len(distinct) == len(common) <= _FEW_VALUES and not is_counter:
        described.levels = common.tolist()
    described.low, described.high = bounds(values, members)
    described.tick, described.offset = common_tick(distinct)
    described.calendar = _calendar(distinct) if kind.is_date else None
    if described.levels is None:
        previous = previous_values(values, members)[:, 0]
        if elapsed is not None and (pace := _pace(values - previous, elapsed, described.tick)):
            described.pace, previous = pace, described.snap(previous + pace * elapsed)
        described.scale = Scale.of(values, previous, members, described.tick)
    return described


def _check_levels(
    name: object, values: np.ndarray, members: np.ndarray, common: np.ndarray
) -> None:
    present = ~np.isnan(values)
    levels, holders = len(np.unique(values[present])), len(np.unique(members[present]))
    rare = 1 - np.isin(values[present], common).mean()
    if rare > 0.5 and levels > holders / 2:
        per_member = pd.Series(values).groupby(members).nunique().max() == 1
        what = "has a level for nearly each member" if per_member else "looks like free text"
        raise TsganError(
            f"The column {name!r} {what} ({levels:,} levels among {holders:,} members), which "
            "cannot be learnt without giving them away. Leave it out, by naming the others in "
            "data.columns=[…], or merge its levels into broader ones."
        )
    if rare:
        log.warning(
            "%d of the %d levels of %r are too rare to be drawn: fewer than %d members have them, "
            "or they are not among the %d commonest. The others take their %.2g %% of the cells.",
            *(levels - len(common), levels, name, POOL, _MAX_DRAWN_LEVELS, min(100 * rare, 99)),
        )


def _without_rare_labels(
    kind: ColumnType, distinct: np.ndarray, common: np.ndarray
) -> tuple[ColumnType, np.ndarray]:
    """The type without the labels that few members have, and the common levels' new codes."""
    assert kind.labels is not None
    if not len(common):
        return kind.model_copy(update={"labels": ["other"]}), np.zeros(1)
    kept = np.setdiff1d(np.arange(len(kind.labels)), np.setdiff1d(distinct, common))
    labels = [kind.labels[code] for code in kept]
    return kind.model_copy(update={"labels": labels}), np.searchsorted(kept, common).astype(float)


def _pace(changes: np.ndarray, elapsed: np.ndarray, tick: float) -> float:
    """The median of change / elapsed, if it gives most changes, also after the less usual times."""
    rows = ~np.isnan(changes) & (elapsed > 0)
    changes, elapsed = changes[rows], elapsed[rows]
    if not tick or not len(elapsed) or not (unusual := elapsed != np.median(elapsed)).any():
        return 0.0
    pace = float(f"{np.median(changes / elapsed):.6g}")
    fits = abs(changes - pace * elapsed) <= tick / 2
    return pace if min(fits.mean(), fits[unusual].mean()) > 0.5 else 0.0


def common_tick(distinct: np.ndarray) -> tuple[float, float]:
    """The largest step that all values share, such as 0.1, 5 years or a week, and its offset."""
    unit = decimal_tick(distinct, max_decimals=_MAX_DECIMALS, min_distinct=len(distinct) + 1)
    if not unit:
        return 0.0, 0.0
    multiples = np.rint(distinct / unit).astype(np.int64)
    step = int(np.gcd.reduce(np.diff(multiples))) or 1
    return round(step * unit, _MAX_DECIMALS), round(multiples[0] % step * unit, _MAX_DECIMALS)


def on_tick(values: np.ndarray, tick: float, offset: float) -> np.ndarray:
    if not tick:
        return values
    nearest = offset + np.round((values - offset) / tick) * tick
    return (nearest if tick % 1 == offset % 1 == 0 else nearest.round(_MAX_DECIMALS)) + 0.0  # no −0


def _calendar(seconds: np.ndarray) -> Calendar | None:
    days = pd.DatetimeIndex(np.unique(seconds // DAY).astype("datetime64[D]"))
    if days.is_month_start.all():
        return "month_start"
    if days.is_month_end.all():
        return "month_end"
    return "weekdays" if len(days) >= _CALENDAR_DATES and days.day_of_week.max() < 5 else None
