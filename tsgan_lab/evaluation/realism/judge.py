"""A classifier two-sample test (Lopez-Paz and Oquab 2017) of synthetic against real windows.

The classifier, which reports call the judge, is LightGBM on the features of `features.py`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from tsgan_lab.evaluation.realism.cutting import Cut, with_same_gaps
from tsgan_lab.evaluation.realism.features import Features, window_features

# These values, and LightGBM's settings in `fit_trees`, were chosen by trial.
_MAX_COLUMNS = 10  # the features grow with the square of the columns
_FOLDS = 3  # of the cross-validation over stretches
LEAST_WINDOWS = 30  # on each side; fewer are not judged
_ROUNDS, _QUICK_ROUNDS = 100, 40  # of boosting: for a report, and for validation during training
_GIVEAWAYS = 6  # how many of the most important features are reported


@dataclass(frozen=True)
class Giveaway:
    """A feature that tells the two sides apart. The fields are keys of metrics.json."""

    clue: str  # the feature's name
    share: float  # of the trees' total gain
    real: list[float]  # its 10 %, 50 % and 90 % quantiles over the real windows
    synthetic: list[float]  # the same over the synthetic windows


@dataclass(frozen=True)
class ClassifierResult:
    score: float  # accuracy - 0.5: 0 is a guess, and 0.5 is always right
    giveaways: list[Giveaway]  # the most important first


def judged_columns(windows: np.ndarray) -> np.ndarray:
    """Evenly spaced columns that vary; all of them in a narrow table."""
    cells = windows.reshape(-1, windows.shape[-1])
    usable = np.flatnonzero(np.fmax.reduce(cells) > np.fmin.reduce(cells))
    usable = usable if len(usable) else np.arange(1)
    return usable[np.linspace(0, len(usable) - 1, min(len(usable), _MAX_COLUMNS)).astype(int)]


def can_judge(cut: Cut) -> bool:
    """True if there are enough windows, of at least 3 steps, and a stretch for each fold."""
    return (
        len(cut) >= LEAST_WINDOWS and cut.windows.shape[1] > 2 and cut.stretches.max() >= _FOLDS - 1
    )


def judge(real: Cut, synthetic: Cut, columns: Sequence[str]) -> ClassifierResult:
    """The classifier's cross-validated accuracy less 0.5, and the features that it relied on.

    Folds hold whole stretches, so each window is classified by trees that saw none of its rows.
    The score is NaN if no fold has both real and synthetic windows.
    """
    count = min(len(real), len(synthetic))
    windows = np.concatenate(with_same_gaps(real.windows, synthetic.windows))
    groups = np.concatenate([real.stretches[:count], synthetic.stretches[:count]])
    return classify(window_features(windows, columns), groups)


def classify(features: Features, groups: np.ndarray) -> ClassifierResult:
    """The first half of the examples is real. Those of one of the `groups` share a fold."""
    is_real, folds = np.arange(len(groups)) < len(groups) / 2, groups % _FOLDS
    gains, accuracies = np.zeros(len(features.names)), []
    for held in (folds == fold for fold in range(_FOLDS)):
        if len(set(is_real[held])) == len(set(is_real[~held])) == 2:
            trees = fit_trees(features.table[~held], is_real[~held], _ROUNDS)
            gains += trees.feature_importance("gain")
            accuracies.append(_accuracy(predict(trees, features.table[held]), is_real[held]))
    shares: dict[str, float] = defaultdict(float)
    for name, gain in zip(features.names, gains / max(gains.sum(), 1e-12), strict=True):
        shares[name] += float(gain)
    giveaways = []
    for name in sorted(shares, key=lambda name: -shares[name])[:_GIVEAWAYS]:
        values = features.table[:, np.equal(features.names, name)]
        sides = (
            pd.Series(values[side].ravel()).quantile([0.1, 0.5, 0.9]).tolist()
            for side in (is_real, ~is_real)
        )
        giveaways.append(Giveaway(name, shares[name], *sides))
    return ClassifierResult(float(np.mean(accuracies)) - 0.5 if accuracies else np.nan, giveaways)


def real_against_real(real: Cut, columns: Sequence[str]) -> float:
    """The score that chance and drift alone give: even real stretches against odd ones."""
    even, odd = (real.where(real.stretches % 2 == side) for side in (0, 1))
    return judge(even, odd, columns).score if can_judge(even) and can_judge(odd) else np.nan


def held_out_auc(real: np.ndarray, synthetic: np.ndarray, held: np.ndarray) -> float:
    """A quick score for choosing weights: the classifier's area under the ROC curve, less 0.5.

    `real` and `synthetic` are paired windows [pair, step, column]. The classifier is tested on the
    pairs where `held` is true, and learns from the others. The area compares every real window
    with every synthetic one, and so varies less than an accuracy. With n windows a side,

        AUC − ½ = (mean rank of the real − mean rank of the synthetic) / 2n
    """
    columns = judged_columns(real)
    sides = with_same_gaps(real[..., columns], synthetic[..., columns])
    table = window_features(np.concatenate(sides), [""] * len(columns), cells=False).table
    is_real, held = np.arange(len(table)) < len(held), np.tile(held, 2)
    ranks = rankdata(predict(fit_trees(table[~held], is_real[~held], _QUICK_ROUNDS), table[held]))
    return float((ranks[is_real[held]].mean() - ranks[~is_real[held]].mean()) / len(ranks))


def fit_trees(table: np.ndarray, labels: np.ndarray, rounds: int, **changes: Any) -> Any:
    import lightgbm  # slow to import, and most runs never need it

    settings = {
        "objective": "binary",
        "learning_rate": 0.15,
        "num_leaves": 15,
        "feature_fraction": 0.25,
        "max_bin": 63,
        "min_data_in_leaf": int(np.clip(len(table) // 20, 3, 30)),
        # One thread gives the same trees on every machine, and never contends with torch's pool.
        "num_threads": 1,
        "force_col_wise": True,
        "verbose": -1,
    }
    return lightgbm.train(settings | changes, lightgbm.Dataset(table, labels.astype(float)), rounds)


def predict(trees: Any, table: np.ndarray) -> np.ndarray:
    """On one thread too: on macOS, LightGBM's own OpenMP pool can crash beside torch's."""
    return np.asarray(trees.predict(table, num_threads=1))


def _accuracy(scores: np.ndarray, is_real: np.ndarray) -> float:
    """Balanced accuracy, with the threshold that labels as many windows real as there are.

    A fixed threshold would understate a classifier that is biased and yet ranks well. Ties are
    broken at random.
    """
    order = np.lexsort((np.random.default_rng(0).random(len(scores)), -scores))
    labelled_real = np.zeros(len(scores), bool)
    labelled_real[order[: is_real.sum()]] = True
    return float(labelled_real[is_real].mean() + (~labelled_real[~is_real]).mean()) / 2
