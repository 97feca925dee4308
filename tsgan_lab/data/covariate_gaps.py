"""Rows in which a known covariate has a gap: keep them, or treat the series there as a gap too.

A gap holds the covariate's last value. Where the covariate drives the series, such rows dilute its
effect and inflate the errors, although a forecast always has the true values. Estimating the gaps
from the series would leak the targets into the inputs. So these rows are skipped, where that gains
more than it costs. The constants were chosen by trial.
"""

import numpy as np
import pandas as pd

_MAX_LOST_SHARE = 0.5  # of a series' training rows, over all covariates
_ROWS, _MAX_MEMBERS = 5000, 32  # the latest rows and the members that decide; these bound the cost
_MIN_ROWS_PER_TERM = 2
# A history must still show its level. So once a covariate has had a value in at most this share of
# this many rows, the rows are kept again.
_OUTAGE_SHARE, _OUTAGE_ROWS = 0.25, 32


def find_skips(values: np.ndarray, known: np.ndarray, calendar: np.ndarray) -> np.ndarray:
    """[covariate, column]: True where the covariate's gaps are better skipped.

    Args:
        values: The training rows [row, member, column]. A plain table is one member.
        known: [row, member or 1, covariate], standardised, with NaN for gaps.
        calendar: [row, feature].
    """
    known = np.broadcast_to(known, (*values.shape[:2], known.shape[2]))
    votes = np.zeros((known.shape[2], values.shape[2]))
    for member in range(0, values.shape[1], -(-values.shape[1] // _MAX_MEMBERS)):
        for column, series in enumerate(values[:, member].T):
            rows = np.flatnonzero(~np.isnan(series))[-_ROWS:]
            votes[:, column] += _votes(series[rows], known[rows, member], calendar[rows])
    return votes > 0


def _votes(series: np.ndarray, known: np.ndarray, calendar: np.ndarray) -> np.ndarray:
    """[covariate]: 1 to skip its gaps, −1 to keep them, and 0 if this series has none.

    The series' changes are regressed on those of the calendar, the covariates and their squares,
    where the covariate is present. Let the squared errors be R times as large in its gaps, which
    are a share p of the rows. Keeping them multiplies the errors' variance by 1 − p + p R, and
    skipping them multiplies that of the estimates by 1 / (1 − p). The smaller factor wins.
    """
    gaps = np.isnan(known)
    votes = -gaps.any(0).astype(float)
    if not votes.any():
        return votes
    filled = pd.DataFrame(known).ffill().fillna(0).to_numpy()
    # The row number stands for a trend. The series comes last, and gets the weight −1.
    table = np.column_stack([calendar, filled, filled**2, np.arange(len(series)), series])
    lost = np.zeros(len(series), bool)
    for covariate in np.flatnonzero(votes):
        gap = gaps[:, covariate]
        present = np.flatnonzero(~gap)
        changes = np.diff(table[present], axis=0)
        rows, terms = changes[:, :-1].shape
        later_gaps = np.flatnonzero(gap[1:]) + 1
        if (lost | gap).mean() > _MAX_LOST_SHARE or rows < _MIN_ROWS_PER_TERM * terms:
            continue
        weights = np.append(np.linalg.lstsq(changes[:, :-1], changes[:, -1], rcond=1e-6)[0], -1)
        # A fit errs less on its own rows than on new ones, by about this factor.
        usual = np.abs(changes @ weights).mean() ** 2 * (rows + terms) / (rows - terms)
        errors = (table[later_gaps] - table[later_gaps - 1]) @ weights
        in_gaps, p = (np.abs(errors).sum() / max(1, len(errors))) ** 2, gap.mean()
        if (1 - p) * usual + p * in_gaps > usual / (1 - p):
            votes[covariate], lost = 1, lost | gap
    return votes


def skipped_cells(known: np.ndarray, skips: np.ndarray, history: bool) -> np.ndarray:
    """[row, member or 1, column]: True where a value counts as a gap. No later row is read.

    `known` and `skips` are as in `find_skips`. A `history` keeps the rows of a long outage.
    """
    gaps = np.isnan(known)
    if history:
        present = pd.DataFrame(~gaps.reshape(len(gaps), -1)).rolling(_OUTAGE_ROWS, min_periods=1)
        gaps &= present.mean().to_numpy().reshape(gaps.shape) > _OUTAGE_SHARE
    return gaps @ skips
