"""Three measures of how much more synthetic members say of training members than of others.

A model that has learnt only the population treats training and held-out members alike. None of
this is a formal guarantee: the measures are means, and one member's secret may hide in them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

from tsgan_lab.evaluation.sharing.sides import Side, Sides

# How far each measure may lie above its ideal. A good fit to some hundred members stays within
# these, since it fits their chance features too. Chosen by trial.
_NEARER_ALLOWANCE, _COPIED_ALLOWANCE, _AUC_ALLOWANCE = 0.12, 0.05, 0.12
_MAX_SDS = 4.0  # a feature is clipped here, so that no single one decides a distance
_TIE = 1e-9  # distances that differ by less are equal
_BLOCK = 1000  # synthetic examples at a time, which bounds the memory


@dataclass(frozen=True)
class Measure:
    """`chance` is the sd that the choice of the held-out members alone would give it."""

    value: float
    ideal: float
    allowance: float
    chance: float

    @property
    def passes(self) -> bool:
        return self.value <= self.ideal + self.allowance

    @property
    def clearly_fails(self) -> bool:
        return self.value > self.ideal + self.allowance + self.chance


def privacy(sides: Sides) -> dict[str, Measure]:
    """The measures by their keys in metrics.json. `sides` needs a holdout of about equal size."""
    assert sides.holdout is not None
    train, holdout, synthetic = _standardised(sides.tables())
    members = np.r_[sides.train.members, sides.train.members.max() + 1 + sides.holdout.members]
    real, in_train = np.r_[train, holdout], np.arange(len(members)) < len(train)
    measures = {
        "nearer_train": _nearer_train(real, in_train, members, synthetic),
        "membership_auc": _membership_auc(real, in_train, members, synthetic),
    }
    if sides.train.attributes.shape[1]:
        copied, ideal = (
            copied_attributes(sides.train, s) for s in (sides.synthetic, sides.holdout)
        )
        chance = np.sqrt(copied * (1 - copied) / len(np.unique(sides.holdout.members)))
        measures["copied_attributes"] = Measure(copied, ideal, _COPIED_ALLOWANCE, float(chance))
    return measures


def copied_attributes(train: Side, other: Side) -> float:
    """The share of `other`'s members with all the attributes of just one training member."""
    known, asked = (
        side.attributes[~pd.Index(side.members).duplicated()].astype(object)
        for side in (train, other)
    )
    return len(asked.merge(known.drop_duplicates(keep=False))) / len(asked)


def identical_members(sides: Sides) -> float:
    """The share of synthetic examples that equal just one training example in every feature."""
    train, *_, synthetic = (
        table.set_axis(range(table.shape[1]), axis=1) for table in sides.tables()
    )
    return len(synthetic.merge(train.drop_duplicates(keep=False))) / len(synthetic)


def _standardised(tables: list[pd.DataFrame]) -> list[np.ndarray]:
    real = pd.concat(tables[:2])
    mean, sd = real.mean(), real.std().where(lambda each: each > 0)
    return [
        ((table - mean) / sd).fillna(0).clip(-_MAX_SDS, _MAX_SDS).to_numpy() for table in tables
    ]


def _blocks(rows: np.ndarray, real: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The squared distances [row, real example], block by block."""
    norms = (real**2).sum(1)
    for start in range(0, len(rows), _BLOCK):
        block = rows[start : start + _BLOCK]
        squares = (block**2).sum(1)[:, None] + norms - 2 * block @ real.T
        yield slice(start, start + _BLOCK), np.where(squares < _TIE, 0, squares)


def _nearer_train(
    real: np.ndarray, in_train: np.ndarray, members: np.ndarray, synthetic: np.ndarray
) -> Measure:
    """The share of synthetic examples whose nearest real one trained. A copier has 1.

    If member i is the nearest for a share c_i of them, then tossing a coin for each member's side
    gives the sd ½ √Σ (c_i − mean c)².
    """
    shares = np.zeros(len(real))
    for _, squares in _blocks(synthetic, real):
        nearest = squares <= squares.min(1, keepdims=True) + _TIE
        shares += (nearest / nearest.sum(1, keepdims=True)).sum(0) / len(synthetic)
    by_member = pd.Series(shares).groupby(members).sum()
    chance = float(by_member.std(ddof=0) * np.sqrt(len(by_member)) / 2)
    return Measure(float(shares[in_train].sum()), float(in_train.mean()), _NEARER_ALLOWANCE, chance)


def _membership_auc(
    real: np.ndarray, in_train: np.ndarray, members: np.ndarray, synthetic: np.ndarray
) -> Measure:
    """How well an attacker who knows a member can tell whether it trained: the area under the ROC.

    The attacker's score is the distance to the nearest synthetic example, over that to the nearest
    other real member, so that merely ordinary members do not look like training ones.
    """
    to_synthetic, to_others = np.empty((2, len(real)))
    for rows, squares in _blocks(real, synthetic):
        to_synthetic[rows] = squares.min(1)
    for rows, squares in _blocks(real, real):
        to_others[rows] = np.where(members[rows, None] == members, np.inf, squares).min(1)
    ratios = pd.DataFrame(
        {"ratio": np.log((to_synthetic + _TIE) / (to_others + _TIE)), "in": in_train}
    )
    scores = ratios.groupby(members).mean()
    inside, outside = (scores["ratio"][scores["in"] == side] for side in (1, 0))
    pairs = len(inside) * len(outside)
    chance = float(np.sqrt((len(scores) + 1) / (12 * pairs)))
    return Measure(
        float(mannwhitneyu(outside, inside).statistic / pairs), 0.5, _AUC_ALLOWANCE, chance
    )
