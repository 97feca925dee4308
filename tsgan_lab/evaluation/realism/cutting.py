"""Windows cut from series, each with the stretch that it came from."""

from dataclasses import dataclass

import numpy as np

_LEAST_STRETCH, _WINDOWS_PER_STRETCH = 120, 5
_FEWEST_STRETCHES = 12


@dataclass(frozen=True)
class Cut:
    """Windows of one stretch may overlap, so a judge must learn from all of them or from none."""

    windows: np.ndarray  # [window, step, column], with NaN for gaps
    stretches: np.ndarray  # [window]

    def __len__(self) -> int:
        return len(self.windows)

    @classmethod
    def independent(cls, windows: np.ndarray) -> "Cut":
        return cls(windows, np.arange(len(windows)))

    @classmethod
    def of(cls, series: np.ndarray, length: int, most: int, seed: int = 0) -> "Cut":
        """At most `most` windows, in random order, of series [member, row, column].

        A window has its first and last row, and half of its cells.
        """
        members, rows, columns = series.shape
        seen = (~np.isnan(series)).sum(2)
        starts = np.arange(max(0, rows - length + 1))
        total = np.pad(seen.cumsum(1), ((0, 0), (1, 0)))
        usable = 2 * (total[:, starts + length] - total[:, starts]) >= length * columns
        usable &= (seen[:, starts] > 0) & (seen[:, starts + length - 1] > 0)
        size = max(_LEAST_STRETCH, _WINDOWS_PER_STRETCH * length)
        size = max(length, min(size, members * rows // _FEWEST_STRETCHES))
        if members >= _FEWEST_STRETCHES:  # a member's level would give away its other windows
            size = max(rows, 1)
        member, start = np.nonzero(usable & (starts // size == (starts + length - 1) // size))
        picks = np.random.default_rng(seed).permutation(len(start))[:most]
        member, start = member[picks], start[picks]
        stretches = np.unique(member * rows + start // size, return_inverse=True)[1]
        return cls(series[member[:, None], start[:, None] + np.arange(length)], stretches)

    def where(self, chosen: np.ndarray | slice) -> "Cut":
        stretches = np.unique(self.stretches[chosen], return_inverse=True)[1]
        return Cut(self.windows[chosen], stretches)


def by_member(table: np.ndarray, columns: int) -> np.ndarray:
    """A wide table [row, member × column] as [member, row, column]."""
    return table.reshape(len(table), -1, columns).transpose(1, 0, 2)


def closed(windows: np.ndarray) -> np.ndarray:
    """Each gap takes the value before it, or else the one after, or else 0."""
    for _ in range(2 * bool(np.isnan(windows).any())):
        steps = np.where(np.isnan(windows), 0, np.arange(windows.shape[1])[:, None])
        windows = np.take_along_axis(windows, np.maximum.accumulate(steps, 1), 1)[:, ::-1]
    return np.nan_to_num(windows)


def with_same_gaps(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equally many windows of each, paired and closed alike, so that gaps give nothing away."""
    count = min(len(first), len(second))
    gaps = np.isnan(first[:count]) | np.isnan(second[:count])
    return closed(np.where(gaps, np.nan, first[:count])), closed(
        np.where(gaps, np.nan, second[:count])
    )
