"""Leading zeros that only pad a series which had not yet begun, as before a product's launch."""

import numpy as np
from scipy.special import betaln

# A leading run of zeros is padding if it is less likely than this, and this many times as long as
# any later run. Both were chosen by trial.
_MAX_CHANCE, _MIN_LENGTH_RATIO = 1e-5, 2


def padding_rows(values: np.ndarray) -> np.ndarray:
    """[column]: how many first rows of `values` [row, column] are padding.

    If the later rows hold z zeros and n other values, a run of r zeros has the beta-binomial
    probability B(z + 1 + r, n + 1) / B(z + 1, n + 1).
    """
    rows = np.zeros(values.shape[1], dtype=np.int64)
    first_observed = values[np.isnan(values).argmin(0), np.arange(values.shape[1])]
    for column in np.flatnonzero(first_observed == 0):
        observed = np.flatnonzero(~np.isnan(values[:, column]))
        nonzero = np.flatnonzero(values[observed, column])
        if len(nonzero) < 2:
            continue
        run, others = nonzero[0], len(nonzero)
        zeros = len(observed) - run - others
        log_chance = betaln(zeros + 1 + run, others + 1) - betaln(zeros + 1, others + 1)
        longest_later = np.diff(nonzero, append=len(observed)).max() - 1
        if log_chance < np.log(_MAX_CHANCE) and run > _MIN_LENGTH_RATIO * longest_later:
            rows[column] = observed[run]
    return rows


def mask_leading_zeros(values: np.ndarray) -> np.ndarray:
    """`values` [row, column], with NaN in place of each column's `padding_rows`."""
    rows = padding_rows(values)
    if not rows.any():
        return values
    return np.where(np.arange(len(values))[:, None] < rows, np.nan, values)
