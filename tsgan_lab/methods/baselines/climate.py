"""What a series is like in the long run, whatever it did last: its climate.

    y(t) = level + gain · p(t) + slope · t + an anomaly of about `spread`

p is the seasonal profile of the marginals' `InstanceBatch`, and t is 0 at the last row. The trend
is judged on all rows. The rest comes from the last third of them, so that a series which has
changed goes on as it has been of late.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tsgan_lab.methods.baselines.tails import Record, largest

SD_OVER_MEAN_DEVIATION = 1.25  # of a Gaussian: √(π / 2)
_RECENT_PART = 3  # the last third
_BLOCKS = 8  # their means show the trend, and the slow changes around it
# A trend is steady if the changes from block to block have this t statistic, which one random walk
# in twenty reaches, and if over all rows it adds up to so many sds of the anomalies.
_STEADY_T, _STEADY_RISE = 3.0, 2.0
_ROWS_PER_OUTLIER = 500  # one value in so many, at either end, is clipped
_STRIDES = 4  # spread over a span, for the size of a move


class Climate(NamedTuple):
    """Each is [series, 1]."""

    level: Tensor
    gain: Tensor
    slope: Tensor  # per row; 0 unless the trend is steady
    trend_rows: Tensor  # the time in which the slope fades to 1 / e
    spread: Tensor  # the anomalies' sd, from their mean size
    move: Tensor  # their `mean_move`
    least_anomaly: Tensor
    most_anomaly: Tensor
    slow_sd: Tensor  # of the level, from block to block
    slow_rows: Tensor  # the length of a block
    # The `Record` of the values less their trend.
    low: Tensor
    high: Tensor
    low_margin: Tensor
    high_margin: Tensor

    @classmethod
    def of(cls, values: Tensor, profile: Tensor, span: int, least_rows: int) -> "Climate":
        """From `values` [series, row], with NaN for gaps, and the `profile` of the same cells.

        At least `least_rows` values count as recent. A series without any value gets zeros.
        """
        observed = ~values.isnan()
        count = observed.sum(1, keepdim=True)
        later = count - observed.cumsum(1)  # how many values follow each row
        time = torch.arange(1 - values.shape[1], 1).to(values).where(observed, torch.nan)
        clipped = _without_outliers(values)

        blocks = (_BLOCKS - 1 - later * _BLOCKS // count.clamp(min=1)).clamp(min=0)
        mean_slope, anomalies = _regress(_regress(clipped, profile)[1], _regress(time, profile)[1])
        slow = _block_means(anomalies, blocks)
        slopes = mean_slope + slow.diff() / _block_means(time, blocks).diff()
        t = slopes.mean(1, keepdim=True) / slopes.std(1, keepdim=True) * (_BLOCKS - 1) ** 0.5
        steady = (t.abs() > _STEADY_T) & (mean_slope.abs() * count > _STEADY_RISE * _sd(anomalies))
        slope = slopes[:, -_BLOCKS // 2 :].mean(1, keepdim=True).where(steady, 0)

        recent = later < (count // _RECENT_PART).clamp(min=least_rows)
        trend = (slope * time).where(recent, torch.nan)
        values, clipped = values - trend, clipped - trend
        gain, anomalies = _regress(clipped, profile)
        level = _mean(clipped - gain * profile)
        departures = values - level - gain * profile
        climate = cls(
            level,
            gain,
            slope,
            # The steadier a trend has been, the longer it outlasts the rows that showed it.
            trend_rows=(count * (t / _STEADY_T).square()).where(steady, 1).clamp(max=1e9),
            spread=_sd(anomalies),
            move=mean_move(anomalies, span),
            least_anomaly=-largest(-departures, 1),
            most_anomaly=largest(departures, 1),
            slow_sd=_sd(slow),
            slow_rows=(count / _BLOCKS).clamp(min=1),
            **Record.of(values)._asdict(),
        )
        return cls(*(each.nan_to_num(0, 0, 0) for each in climate))


def mean_move(anomalies: Tensor, span: int) -> Tensor:
    """[series, row] → [series, 1]: the mean absolute change over strides of 1 to `span` rows."""
    strides = [1 + (2 * n + 1) * span // (2 * _STRIDES) for n in range(_STRIDES)]
    moves = [_mean((anomalies[:, n:] - anomalies[:, :-n]).abs()) for n in strides]
    return _mean(torch.cat(moves, 1))


def _mean(table: Tensor) -> Tensor:
    return table.nanmean(1, keepdim=True)


def _sd(anomalies: Tensor) -> Tensor:
    return SD_OVER_MEAN_DEVIATION * _mean(anomalies.abs())


def _regress(values: Tensor, regressor: Tensor) -> tuple[Tensor, Tensor]:
    """The slope [series, 1] of least squares with an intercept, and the residuals."""
    regressor = regressor.where(~values.isnan(), torch.nan)
    values, regressor = values - _mean(values), regressor - _mean(regressor)
    variance = _mean(regressor.square())  # a constant leaves rounding errors, which explain nothing
    slope = (_mean(values * regressor) / variance).where(variance > 1e-10, 0)
    return slope, values - slope * regressor


def _block_means(table: Tensor, blocks: Tensor) -> Tensor:
    """[series, block], NaN for an empty block."""
    empty = table.new_zeros(len(table), _BLOCKS)
    counts = empty.scatter_add(1, blocks, (~table.isnan()).to(table))
    return empty.scatter_add(1, blocks, table.nan_to_num()) / counts


def _without_outliers(values: Tensor) -> Tensor:
    """Clip the few most extreme values, so that one sentinel cannot set the level."""
    rank = 2 + values.shape[1] // _ROWS_PER_OUTLIER
    low, high = -largest(-values, rank)[:, -1:], largest(values, rank)[:, -1:]
    return values.clamp(low, high).where(low <= high, values)
