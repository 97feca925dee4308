"""The chance that a future value is exactly zero: a logistic regression on the history's zeros.

    P(zero at a lead) = sigmoid(Σ_f weight[f] · feature[f])

With odds(rows) = log((zeros + 0.1) / (other values + 0.1)) among those rows, the features are:

    last_n          odds(the n rows before the origin)
    last_n_fading   the same, divided by √(1 + lead)
    current_run     log(1 + the rows by which the current run of zeros outlasts the shortest season)
    season_k        odds(the target's time in the last 8 cycles of season k) − last_192, shrunk
    intercept       1

The prior and the other constants were chosen by trial.
"""

import numpy as np
from scipy.special import expit

# The weights before any fit. Saved models hold their weights in this order.
_PRIOR = {
    "last_1": 0.0,
    "last_4": 0.1,
    "last_16": 0.3,
    "last_64": 0.4,
    "last_192": 0.2,
    "last_1_fading": 0.3,
    "last_4_fading": 0.2,
    "last_16_fading": 0.0,
    "last_64_fading": -0.1,
    "last_192_fading": -0.1,
    "current_run": 0.0,
    "season_0": 0.4,
    "season_1": 0.2,
    "intercept": 0.0,
}
_PRIOR_PRECISION = 3.0
_LOOKBACKS = (1, 4, 16, 64, 192)  # the n of `last_n`
_SEASONS, _CYCLES = 2, 8
_PSEUDO_COUNT = 0.1  # keeps the log odds finite
_SEASON_PRIOR_COUNT = 2  # `season_k` is shrunk by cycles / (cycles + this)
_CERTAIN = 0.99  # a chance above this becomes 1, and one below its complement 0

# The fit reads a sample of the table, which bounds its cost.
_MAX_COLUMNS, _MAX_LEADS, _MAX_ORIGINS, _MAX_EXAMPLES = 256, 8, 1500, 40_000
_MIN_ROWS = 8  # a shorter table keeps the prior
_DEFAULT_SEASON = 8  # origins start two seasons into the table; this stands in if there is none
_NEWTON_STEPS = 12
_STEP_SIZES = (1, 0.3, 0.05, 0)  # the line search; with 0 among them, the cost never rises


def chance_of_zero(
    values: np.ndarray,
    origins: np.ndarray,
    leads: np.ndarray,
    seasons: tuple[int, ...],
    weights: np.ndarray,
) -> np.ndarray:
    """[origin, lead, column], from the rows of `values` [row, column] before each origin.

    The chance is 0 where none of the rows that the features read is zero.
    """
    features, any_zero = _features(values, origins, leads, seasons)
    logits = sum(weight * features[name] for name, weight in zip(_PRIOR, weights, strict=True))
    chance = expit(logits)
    return np.where(chance > _CERTAIN, 1.0, np.where(chance < 1 - _CERTAIN, 0, chance)) * any_zero


def rows_read(seasons: tuple[int, ...]) -> int:
    """How many rows of history `chance_of_zero` reads."""
    return max(*_LOOKBACKS, _CYCLES * max(seasons[:_SEASONS], default=0))


def fit_zero_weights(values: np.ndarray, seasons: tuple[int, ...], horizon: int) -> np.ndarray:
    """The weights [feature] of one regression for all columns of `values` [row, column].

    Newton's method minimises the log loss + ½ · precision · ‖weights − prior‖².
    """
    prior = np.array(list(_PRIOR.values()))
    if values.size == 0 or len(values) < _MIN_ROWS:
        return prior
    inputs, signs = _examples(values, seasons, horizon)

    def cost(weights: np.ndarray) -> float:
        penalty = _PRIOR_PRECISION / 2 * ((weights - prior) ** 2).sum()
        return float(np.logaddexp(0, -signs * (inputs @ weights)).sum() + penalty)

    weights = prior
    for _ in range(_NEWTON_STEPS):
        miss = expit(-signs * (inputs @ weights))  # the chance given to the wrong outcome
        descent = inputs.T @ (signs * miss) - _PRIOR_PRECISION * (weights - prior)
        hessian = (inputs.T * (miss * (1 - miss))) @ inputs + _PRIOR_PRECISION * np.eye(len(prior))
        step = np.linalg.solve(hessian, descent)
        weights = min((weights + size * step for size in _STEP_SIZES), key=cost)
    return weights


def _examples(
    values: np.ndarray, seasons: tuple[int, ...], horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Features [example, feature], and labels [example]: 1 for a zero, and −1 for another value."""
    rng = np.random.default_rng(0)
    values = values[:, rng.permutation(values.shape[1])[:_MAX_COLUMNS]]
    leads = np.unique(np.linspace(0, horizon - 1, _MAX_LEADS).astype(int))
    first = min(len(values) // 3, 2 * max(seasons, default=_DEFAULT_SEASON))
    count = min(_MAX_ORIGINS, _MAX_EXAMPLES // (len(leads) * values.shape[1]))
    origins = rng.permutation(np.arange(first, len(values)))[:count]
    features, any_zero = _features(values, origins, leads, seasons)
    rows = origins[:, None] + leads
    targets = values[rows.clip(max=len(values) - 1)]
    used = ~np.isnan(targets) & (rows < len(values))[..., None] & any_zero
    inputs = np.stack([np.broadcast_to(features[name], used.shape)[used] for name in _PRIOR], 1)
    return inputs, np.where(targets[used] == 0, 1.0, -1.0)


def _features(
    values: np.ndarray, origins: np.ndarray, leads: np.ndarray, seasons: tuple[int, ...]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The features, and whether any row read is zero. All broadcast to [origin, lead, column]."""

    def read(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.add.outer(origins, offsets)
        cells = values[rows.clip(0)]
        observed = ~np.isnan(cells) & (rows >= 0)[..., None]
        return (cells == 0) & observed, observed

    def log_odds(zeros: np.ndarray, count: np.ndarray) -> np.ndarray:
        return np.log((zeros + _PSEUDO_COUNT) / (count - zeros + _PSEUDO_COUNT))

    features = {"intercept": np.ones(1)} | {f"season_{k}": np.zeros(1) for k in range(_SEASONS)}
    longest = max(_LOOKBACKS)
    is_zero, observed = read(-np.arange(1, longest + 1))  # [origin, row, column], latest first
    fading = (1 / np.sqrt(1 + leads))[:, None]
    for n in _LOOKBACKS:
        odds = log_odds(is_zero[:, :n].sum(1), observed[:, :n].sum(1))[:, None]
        features |= {f"last_{n}": odds, f"last_{n}_fading": odds * fading}
    # Nights are runs too, so only a run that outlasts a season suggests that a series has ended.
    run = (np.logical_and.accumulate(is_zero | ~observed, 1) & is_zero).sum(1)
    features["current_run"] = np.log1p((run - min(seasons, default=0)).clip(0))[:, None]
    any_zero = np.expand_dims(is_zero.any(1), 1)
    for k, season in enumerate(seasons[:_SEASONS]):
        phases, phase_of_lead = np.unique(leads % season, return_inverse=True)
        is_zero, observed = read(phases[:, None] - season * np.arange(1, _CYCLES + 1))
        zeros, count = is_zero.sum(2), observed.sum(2)  # [origin, phase, column]
        departure = log_odds(zeros, count) - features[f"last_{longest}"]
        shrunk = departure * count / (count + _SEASON_PRIOR_COUNT)
        features[f"season_{k}"] = shrunk[:, phase_of_lead]
        any_zero = any_zero | (zeros > 0)[:, phase_of_lead]
    return features, any_zero
