"""Cut series into windows, in groups that cross-validation can hold out.

A series is divided into stretches of consecutive rows, and every window lies within one stretch.
Windows of different stretches therefore share no row.
"""

from dataclasses import dataclass

import numpy as np

# A stretch has at least 120 rows and 5 window lengths, unless that gives fewer than 12 stretches.
# These values were chosen by trial.
_MIN_STRETCH_ROWS, _WINDOWS_PER_STRETCH = 120, 5
MIN_STRETCHES = 12


@dataclass(frozen=True)
class Cut:
    """Windows, and the stretch that each was cut from.

    Windows of one stretch may overlap, so a classifier must learn from all of them or from none.
    """

    windows: np.ndarray  # [window, step, column], with NaN for gaps
    stretches: np.ndarray  # [window], numbered from 0

    def __len__(self) -> int:
        return len(self.windows)

    @classmethod
    def independent(cls, windows: np.ndarray) -> "Cut":
        """Windows that were drawn independently, so that each is a stretch of its own."""
        return cls(windows, np.arange(len(windows)))

    @classmethod
    def of(cls, series: np.ndarray, length: int, most: int, seed: int = 0) -> "Cut":
        """At most `most` windows, in random order, of series [member, row, column].

        A window needs a value in its first and its last row, and in at least half of its cells.
        """
        members, rows, _ = series.shape
        size = max(_MIN_STRETCH_ROWS, _WINDOWS_PER_STRETCH * length)
        size = max(length, min(size, members * rows // MIN_STRETCHES))
        if members >= MIN_STRETCHES:
            # A whole member is one stretch, since its level would identify its other windows.
            size = max(rows, 1)
        windows, member, start = _sample_windows(series, length, most, seed, size)
        return cls(windows, np.unique(member * rows + start // size, return_inverse=True)[1])

    @classmethod
    def by_member(cls, series: np.ndarray, length: int, most: int) -> "Cut":
        """As `of`, with each window's member, by its position in `series`, as its stretch."""
        return cls(*_sample_windows(series, length, most, 0, max(1, series.shape[1]))[:2])

    def where(self, chosen: np.ndarray | slice) -> "Cut":
        """The chosen windows, with their stretches numbered from 0 again."""
        stretches = np.unique(self.stretches[chosen], return_inverse=True)[1]
        return Cut(self.windows[chosen], stretches)


def _sample_windows(
    series: np.ndarray, length: int, most: int, seed: int, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Windows that lie within stretches of `size` rows, with each one's member and first row."""
    _, rows, columns = series.shape
    observed = (~np.isnan(series)).sum(2)
    starts = np.arange(max(0, rows - length + 1))
    total = np.pad(observed.cumsum(1), ((0, 0), (1, 0)))
    usable = 2 * (total[:, starts + length] - total[:, starts]) >= length * columns
    usable &= (observed[:, starts] > 0) & (observed[:, starts + length - 1] > 0)
    member, start = np.nonzero(usable & (starts // size == (starts + length - 1) // size))
    picks = np.random.default_rng(seed).permutation(len(start))[:most]
    member, start = member[picks], start[picks]
    return series[member[:, None], start[:, None] + np.arange(length)], member, start


def by_member(table: np.ndarray, columns: int) -> np.ndarray:
    """A wide table [row, member × column] as [member, row, column]."""
    return table.reshape(len(table), -1, columns).transpose(1, 0, 2)


def closed(windows: np.ndarray) -> np.ndarray:
    """Fill the gaps of windows [window, step, column]: forwards, then backwards, then with 0."""
    if np.isnan(windows).any():
        for _ in ("forwards", "backwards"):  # each pass fills, and then reverses the steps
            steps = np.where(np.isnan(windows), 0, np.arange(windows.shape[1])[:, None])
            windows = np.take_along_axis(windows, np.maximum.accumulate(steps, 1), 1)[:, ::-1]
    return np.nan_to_num(windows)


def with_same_gaps(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair the windows of two sets, and give each pair the gaps of both, filled by `closed`.

    A classifier then cannot tell the sets apart by their gaps. The larger set is truncated.
    """
    count = min(len(first), len(second))
    first, second = first[:count], second[:count]
    gaps = np.isnan(first) | np.isnan(second)
    return closed(np.where(gaps, np.nan, first)), closed(np.where(gaps, np.nan, second))
