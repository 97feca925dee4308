"""Figures of a column that give no single member away.

Each function takes `values` [row], with NaN for gaps, and `members` [row], which says whose each
value is. This is the top-coding and micro-aggregation of official statistics, and no formal
guarantee.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

POOL = 5  # the fewest members that may stand behind a figure; the usual threshold for a cell
_VALUES_PER_QUANTILE = 3 * POOL  # on average; there are fewer in the tails
_MARGINS = 0.25 / 2 ** np.arange(5)  # so coarse that the choice says little of the farthest member
_USUAL_BOUNDS = np.array([-1.0, 0.0, 1.0, 100.0])  # of signs, counts, shares and percentages


def common_levels(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The distinct values that at least `POOL` members have, the most widely held first."""
    held = pd.DataFrame({"value": values, "member": members}).drop_duplicates()["value"]
    holders = held.value_counts()
    return holders.index[holders >= POOL].to_numpy()


def pooled_range(values: np.ndarray, members: np.ndarray) -> tuple[float, float]:
    """The lowest and highest value, each as a mean over the `POOL` most extreme members.

    Before the mean, a member is pulled in to as far beyond the middle one of them as the last one
    is short of it. So one or two members cannot move the result, however far out they lie. A bound
    that `POOL` members reach comes out exactly.
    """

    def top(signed: np.ndarray) -> float:
        peaks = pd.Series(signed).groupby(members).max().nlargest(POOL).dropna()
        middle, last = peaks.median(), peaks.min()
        return float(last + (peaks.clip(upper=2 * middle - last) - last).mean())

    return -top(-values), top(values)


def bounds(values: np.ndarray, members: np.ndarray, snug: bool = False) -> tuple[float, float]:
    """The pooled range with a margin of a quarter of it, which stops at a usual bound, such as 0.

    An end that `POOL` members reach gets no margin. If `snug`, a margin is halved for as long as
    it still holds all values.
    """
    low, high = pooled_range(values, members)
    margins = (high - low) * _MARGINS[: None if snug else 1]

    def widened(end: float, signed: np.ndarray) -> float:
        farthest = np.nanmax(signed)
        if len(np.unique(members[signed == end])) >= POOL:
            return end
        margin = margins[end + margins >= farthest].min(initial=margins[0])
        return float(_USUAL_BOUNDS[farthest <= _USUAL_BOUNDS].min(initial=end + margin))

    return 0.0 - widened(-low, -values), widened(high, values)


def pooled_quantiles(values: np.ndarray, members: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rising points that follow the distribution, from end to end of `pooled_range`.

    Each inner point is the mean of at least `POOL` neighbouring values. They are evenly spaced in
    normal scores, so that the tails get as many as the centre.
    """
    low, high = pooled_range(values, members)
    ordered = np.sort(values[~np.isnan(values)].clip(low, high))
    count = min(most - 2, len(ordered) // _VALUES_PER_QUANTILE + POOL)
    cuts = (
        np.unique((ndtr(np.linspace(-3, 3, count - 1)) * len(ordered)) // POOL).astype(int) * POOL
    )
    means = [chunk.mean() for chunk in np.split(ordered, cuts) if len(chunk) >= POOL]
    return np.unique(np.clip([low, *means, high], low, high))
