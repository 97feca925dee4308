"""Leading zeros that only pad a series which had not yet begun, as before a product's launch."""

import numpy as np
from scipy.special import betaln

# A leading run of zeros is padding if it is less likely than this, and this many times as long as
# any later run. Both were chosen by trial.
_MAX_CHANCE, _MIN_LENGTH_RATIO = 1e-5, 2


def padding_rows(values: np.ndarray) -> np.ndarray:
    """[column]: how many first rows of `values` [row, column] are padding."""
    return padding_rows_before(values, np.array([len(values)]))[0]


def padding_rows_before(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[end, column]: `padding_rows` as the rows before each of `ends` alone decide it.

    If the later rows hold z zeros and n other values, a run of r zeros has the beta-binomial
    probability B(z + 1 + r, n + 1) / B(z + 1, n + 1).
    """
    rows = np.zeros((len(ends), values.shape[1]), dtype=np.int64)
    first_observed = values[np.isnan(values).argmin(0), np.arange(values.shape[1])]
    for column in np.flatnonzero(first_observed == 0):
        observed = np.flatnonzero(~np.isnan(values[:, column]))
        nonzero = np.flatnonzero(values[observed, column])
        if len(nonzero) < 2:
            continue
        run, count = nonzero[0], np.searchsorted(observed, ends)
        others = np.searchsorted(nonzero, count)
        zeros = (count - run - others).clip(0)
        log_chance = betaln(zeros + 1 + run, others + 1) - betaln(zeros + 1, others + 1)
        longest_between = np.maximum.accumulate(np.diff(nonzero, prepend=run))
        longest_later = np.maximum(longest_between[others - 1], count - nonzero[others - 1]) - 1
        unlikely = (log_chance < np.log(_MAX_CHANCE)) & (run > _MIN_LENGTH_RATIO * longest_later)
        rows[unlikely & (others >= 2), column] = observed[run]
    return rows


def mask_leading_zeros(values: np.ndarray) -> np.ndarray:
    """`values` [row, column], with NaN in place of each column's `padding_rows`."""
    rows = padding_rows(values)
    if not rows.any():
        return values
    return np.where(np.arange(len(values))[:, None] < rows, np.nan, values)
