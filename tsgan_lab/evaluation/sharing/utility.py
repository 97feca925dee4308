"""Train on synthetic members, and test on held-out real ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

from tsgan_lab.errors import TsganError, choices
from tsgan_lab.evaluation.realism.judge import fit_trees, predict
from tsgan_lab.evaluation.sharing.sides import Sides

_ROUNDS = 40  # of boosting; few, since a panel has few members. Chosen by trial
_MAX_LEVELS = 10  # the commonest are scored, each against the rest
_FEW_VALUES = 2  # a number with no more is scored as a category


@dataclass(frozen=True)
class Utility:
    """The fields are keys of metrics.json. Both scores are on the same held-out members."""

    target: str
    measure: str  # "AUC", where a guess has 0.5; or "R²", where the mean has 0
    synthetic: float  # of trees that learnt from synthetic members
    real: float  # of trees that learnt from the real training members


def find_target(target: str, attributes: Sequence[Any]) -> Any:
    names = [str(name) for name in attributes]
    if target not in names:
        raise TsganError(
            f"The target {target!r} is no attribute, that is, no column that is constant within "
            f"each member. {choices(target, names)}"
        )
    return attributes[names.index(target)]


def utility(sides: Sides, target: str) -> Utility:
    """Boosted trees predict the attribute `target` from a member's rows and other attributes."""
    assert sides.holdout is not None
    name = find_target(target, list(sides.train.attributes))
    train, holdout, synthetic = (
        (table[known].to_numpy(float), side.attributes[name][known])
        for table, side in zip(
            sides.tables(without=name), (sides.train, sides.holdout, sides.synthetic), strict=True
        )
        for known in [side.attributes[name].notna()]
    )
    is_number = train[1].dtype.kind in "iuf" and train[1].nunique() > _FEW_VALUES
    score = _r_squared if is_number else _auc
    scores = (score(*each, *holdout) if len(each[1]) > 1 else np.nan for each in (synthetic, train))
    return Utility(target, "R²" if is_number else "AUC", *scores)


def _r_squared(x: np.ndarray, y: pd.Series, test_x: np.ndarray, test_y: pd.Series) -> float:
    mean = y.mean()  # LightGBM holds its labels in float32
    trees = fit_trees(x, (y - mean).to_numpy(), _ROUNDS, objective="regression", num_leaves=4)
    return float(1 - ((test_y - mean - predict(trees, test_x)) ** 2).mean() / test_y.var(ddof=0))


def _auc(x: np.ndarray, y: pd.Series, test_x: np.ndarray, test_y: pd.Series) -> float:
    """The mean over the levels, weighted by their shares."""
    counts, areas = test_y.value_counts()[:_MAX_LEVELS], []
    if len(counts) < 2:
        return np.nan
    for level in counts.index:
        scores = predict(fit_trees(x, (y == level).to_numpy(), _ROUNDS, num_leaves=4), test_x)
        has, lacks = scores[test_y == level], scores[test_y != level]
        areas.append(mannwhitneyu(has, lacks).statistic / (len(has) * len(lacks)))
    return float(np.average(areas, weights=counts))
