"""Boosted trees that try to tell synthetic windows from real ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import rankdata

from tsgan_lab.evaluation.realism.clues import clues_of
from tsgan_lab.evaluation.realism.cutting import Cut, with_same_gaps

MOST_COLUMNS = 10
FOLDS = 3
LEAST_WINDOWS = 30
_ROUNDS, _QUICK_ROUNDS = 100, 40
_GIVEAWAYS = 6


@dataclass(frozen=True)
class Giveaway:
    clue: str
    share: float  # of the trees' gain
    real: list[float]  # its 10 %, 50 % and 90 % quantiles
    synthetic: list[float]


@dataclass(frozen=True)
class Judged:
    score: float  # accuracy - 0.5: 0 is a guess, and 0.5 is always right
    giveaways: list[Giveaway]


def judged_columns(windows: np.ndarray) -> np.ndarray:
    """Evenly spaced columns that vary; all of them in a narrow table."""
    cells = windows.reshape(-1, windows.shape[-1])
    usable = np.flatnonzero(np.fmax.reduce(cells) > np.fmin.reduce(cells))
    usable = usable if len(usable) else np.arange(1)
    return usable[np.linspace(0, len(usable) - 1, min(len(usable), MOST_COLUMNS)).astype(int)]


def can_judge(cut: Cut) -> bool:
    return (
        len(cut) >= LEAST_WINDOWS and cut.windows.shape[1] > 2 and cut.stretches.max() >= FOLDS - 1
    )


def judge(real: Cut, synthetic: Cut, columns: Sequence[str]) -> Judged:
    """Each window is called by trees that saw no row of its stretch."""
    count = min(len(real), len(synthetic))
    clues = clues_of(np.concatenate(with_same_gaps(real.windows, synthetic.windows)), columns)
    is_real = np.arange(2 * count) < count
    folds = np.concatenate([real.stretches[:count], synthetic.stretches[:count]]) % FOLDS
    gains, accuracies = np.zeros(len(clues.names)), []
    for held in (folds == fold for fold in range(FOLDS)):
        if len(set(is_real[held])) == len(set(is_real[~held])) == 2:
            trees = _grow(clues.table[~held], is_real[~held], _ROUNDS)
            gains += trees.feature_importance("gain")
            accuracies.append(_accuracy(trees.predict(clues.table[held]), is_real[held]))
    shares: dict[str, float] = defaultdict(float)
    for name, gain in zip(clues.names, gains / max(gains.sum(), 1e-12), strict=True):
        shares[name] += float(gain)
    giveaways = []
    for name in sorted(shares, key=lambda name: -shares[name])[:_GIVEAWAYS]:
        values = clues.table[:, np.equal(clues.names, name)]
        sides = (
            np.quantile(values[side], [0.1, 0.5, 0.9]).tolist() for side in (is_real, ~is_real)
        )
        giveaways.append(Giveaway(name, shares[name], *sides))
    return Judged(float(np.mean(accuracies)) - 0.5 if accuracies else np.nan, giveaways)


def real_against_real(real: Cut, columns: Sequence[str]) -> float:
    """What chance and drift give: alternate stretches stand in for the synthetic side."""
    even, odd = (real.where(real.stretches % 2 == side) for side in (0, 1))
    return judge(even, odd, columns).score if can_judge(even) and can_judge(odd) else np.nan


def edge_on_held_out(real: np.ndarray, synthetic: np.ndarray, held: np.ndarray) -> float:
    """A quick judge for choosing weights: its area under the ROC curve on `held` pairs, less 0.5.

    The area uses every pair of windows, and so is steadier than an accuracy.
    """
    columns = judged_columns(real)
    sides = with_same_gaps(real[..., columns], synthetic[..., columns])
    table = clues_of(np.concatenate(sides), [""] * len(columns), cells=False).table
    is_real, held = np.arange(len(table)) < len(held), np.tile(held, 2)
    ranks = rankdata(_grow(table[~held], is_real[~held], _QUICK_ROUNDS).predict(table[held]))
    return float((ranks[is_real[held]].mean() - ranks[~is_real[held]].mean()) / len(ranks))


def _grow(table: np.ndarray, is_real: np.ndarray, rounds: int) -> Any:
    import lightgbm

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
    return lightgbm.train(settings, lightgbm.Dataset(table, is_real.astype(float)), rounds)


def _accuracy(scores: np.ndarray, is_real: np.ndarray) -> float:
    """Balanced, and calling as many windows real as are: a biased judge may still rank well."""
    order = np.lexsort((np.random.default_rng(0).random(len(scores)), -scores))
    called = np.zeros(len(scores), bool)
    called[order[: is_real.sum()]] = True
    return float(called[is_real].mean() + (~called[~is_real]).mean()) / 2
