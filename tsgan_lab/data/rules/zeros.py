"""The chance of an exact zero, and the zeros that only pad a series which had not yet begun."""

import numpy as np
from scipy.special import betaln, expit

_WINDOWS = (1, 4, 16, 64, 192)  # rows before the origin
_SEASONS = 2
_CYCLES = 8
_CASES = 40_000
# What is believed before any zero is seen: in order, the windows, the same again for the first
# leads, the run of zeros, the seasons, and a constant.
_PRIOR = np.array([0, 0.1, 0.3, 0.4, 0.2, 0.3, 0.2, 0, -0.1, -0.1, 0, 0.4, 0.2, 0])
_PRIOR_STRENGTH = 3.0
_CERTAIN = 0.99
_CHANCE_OF_RUN = 1e-5


def chance_of_zero(
    values: np.ndarray,
    origins: np.ndarray,
    leads: np.ndarray,
    seasons: tuple[int, ...],
    weights: np.ndarray,
) -> np.ndarray:
    """[origin, lead, column], by logistic regression on the zeros before each origin."""
    terms, any_zero = _terms(values, origins, leads, seasons)
    chance = expit(sum(weight * term for weight, term in zip(weights, terms, strict=True)))
    return np.where(chance > _CERTAIN, 1.0, np.where(chance < 1 - _CERTAIN, 0, chance)) * any_zero


def rows_read(seasons: tuple[int, ...]) -> int:
    """How far back the chance of a zero looks."""
    return max(_WINDOWS[-1], _CYCLES * max(seasons[:_SEASONS], default=0))


def fit_zero_weights(values: np.ndarray, seasons: tuple[int, ...], horizon: int) -> np.ndarray:
    """One regression for all columns of `values` [row, column], shrunk towards the prior."""
    if values.size == 0 or len(values) < 8:
        return _PRIOR.copy()
    rng = np.random.default_rng(0)
    values = values[:, rng.permutation(values.shape[1])[:256]]
    leads = np.unique(np.linspace(0, horizon - 1, 8).astype(int))
    first = min(len(values) // 3, 2 * max(seasons, default=8))
    count = min(1500, _CASES // (len(leads) * values.shape[1]))
    origins = rng.permutation(np.arange(first, len(values)))[:count]
    terms, any_zero = _terms(values, origins, leads, seasons)
    rows = origins[:, None] + leads
    truth = values[rows.clip(max=len(values) - 1)]
    used = ~np.isnan(truth) & (rows < len(values))[..., None] & any_zero
    inputs = np.stack([np.broadcast_to(term, truth.shape)[used] for term in terms], 1)
    signs = np.where(truth[used] == 0, 1.0, -1.0)

    def cost(weights: np.ndarray) -> float:
        pull = _PRIOR_STRENGTH / 2 * ((weights - _PRIOR) ** 2).sum()
        return float(np.logaddexp(0, -signs * (inputs @ weights)).sum() + pull)

    weights = _PRIOR.copy()
    for _ in range(12):  # Newton's method, with a step that never overshoots
        wrong = expit(-signs * (inputs @ weights))
        slope = inputs.T @ (signs * wrong) - _PRIOR_STRENGTH * (weights - _PRIOR)
        curve = (inputs.T * (wrong * (1 - wrong))) @ inputs + _PRIOR_STRENGTH * np.eye(len(_PRIOR))
        step = np.linalg.solve(curve, slope)
        weights = min((weights + share * step for share in (1, 0.3, 0.05, 0)), key=cost)
    return weights


def _terms(
    values: np.ndarray, origins: np.ndarray, leads: np.ndarray, seasons: tuple[int, ...]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each broadcasts to [origin, lead, column]. So does whether any row read is a zero."""

    def read(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.add.outer(origins, offsets)
        cells = values[rows.clip(0)]
        seen = ~np.isnan(cells) & (rows >= 0)[..., None]
        return (cells == 0) & seen, seen

    def log_odds(zeros: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return np.log((zeros + 0.1) / (seen - zeros + 0.1))

    zero, seen = read(-np.arange(1, _WINDOWS[-1] + 1))
    odds = [log_odds(zero[:, :rows].sum(1), seen[:, :rows].sum(1))[:, None] for rows in _WINDOWS]
    near = (1 / np.sqrt(1 + leads))[:, None]
    # Nights are runs too, so only a run that outlasts a season tells of an end.
    run = (np.logical_and.accumulate(zero | ~seen, 1) & zero).sum(1) - min(seasons, default=0)
    terms = [*odds, *(each * near for each in odds), np.log1p(run.clip(0))[:, None]]
    any_zero = np.expand_dims(zero.any(1), 1)
    for season in seasons[:_SEASONS]:
        phases, phase_of_lead = np.unique(leads % season, return_inverse=True)
        zero, seen = read(phases[:, None] - season * np.arange(1, _CYCLES + 1))
        zeros, count = zero.sum(2), seen.sum(2)
        departure = (log_odds(zeros, count) - odds[-1]) * count / (count + 2)
        terms.append(departure[:, phase_of_lead])
        any_zero = any_zero | (zeros > 0)[:, phase_of_lead]
    unused = [np.zeros(1)] * (_SEASONS - len(seasons))
    return [*terms, *unused, np.ones(1)], any_zero


def padding(values: np.ndarray) -> np.ndarray:
    """Per column, how many first rows hold only zeros that its later rows cannot explain."""
    rows = np.zeros(values.shape[1], dtype=np.int64)
    first_seen = values[np.isnan(values).argmin(0), np.arange(values.shape[1])]
    for column in np.flatnonzero(first_seen == 0):
        places = np.flatnonzero(~np.isnan(values[:, column]))
        moved = np.flatnonzero(values[places, column])
        if len(moved) < 2:
            continue
        run, zeros = moved[0], len(places) - moved[0] - len(moved)
        chance = betaln(zeros + 1 + run, len(moved) + 1) - betaln(zeros + 1, len(moved) + 1)
        longest_later = np.diff(moved, append=len(places)).max() - 1
        if chance < np.log(_CHANCE_OF_RUN) and run > 2 * longest_later:
            rows[column] = places[run]
    return rows


def without_padding(values: np.ndarray) -> np.ndarray:
    """`values` [row, column], with gaps in place of `padding`."""
    rows = padding(values)
    return (
        np.where(np.arange(len(values))[:, None] < rows, np.nan, values) if rows.any() else values
    )
