"""How real a panel's synthetic members look, and which of them could not exist."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsgan_lab.data.members.schema import Schema
from tsgan_lab.data.members.table import MemberTable
from tsgan_lab.evaluation.realism.features import Features
from tsgan_lab.evaluation.realism.judge import ClassifierResult, classify
from tsgan_lab.evaluation.sharing.sides import Side, Sides

MOST_MEMBERS = 2000  # real ones on a side, which bounds the cost
DRAWS = 4  # synthetic members for each real one; the classifier's score is the mean over them


@dataclass(frozen=True)
class MemberAudit:
    """`cells` has the sides "real", which is the holdout if there is one, and "synthetic"."""

    schema: Schema
    cells: dict[str, np.ndarray]
    sides: Sides
    classifier: ClassifierResult
    real_score: float  # the classifier's, for training against held-out members; else NaN
    impossible: float  # the share of synthetic members who break a rule that all real ones keep
    broken: dict[str, float]  # the same for each rule that any breaks


def audit_members(
    schema: Schema, train: MemberTable, holdout: MemberTable | None, synthetic: MemberTable
) -> MemberAudit:
    """`schema` is that of `train`. With a holdout, both real sides are cut to the same size."""
    count = min(MOST_MEMBERS, train.count, (holdout or train).count)
    # Without a holdout the only evidence is of exact copies, for which all members are needed.
    known = schema.encode(train.sample(count, 0) if holdout else train)
    real = schema.encode((holdout or train).sample(count, 0))
    drawn = schema.encode(synthetic.sample(DRAWS * MOST_MEMBERS, 0))
    sides = Sides(
        Side.of_members(known, schema),
        Side.of_members(real, schema) if holdout else None,
        Side.of_members(drawn, schema),
    )
    *reals, fake = sides.tables()
    members = schema.layout.members(drawn)
    faults = (
        pd.DataFrame(
            {
                schema.describe(rule): rule.broken(drawn)
                for rule in schema.rules
                if not rule.broken(real).any()
            },
            index=members,
        )
        .groupby(level=0)
        .any()
    )
    shares = faults.mean().sort_values(ascending=False)
    return MemberAudit(
        schema,
        {"real": real, "synthetic": drawn},
        sides,
        _classified(reals[-1][:MOST_MEMBERS], fake),
        _classified(reals[-1], reals[0]).score if holdout else np.nan,
        float(faults.any(axis=1).mean()),
        shares[shares > 0].to_dict(),
    )


def _classified(real: pd.DataFrame, other: pd.DataFrame) -> ClassifierResult:
    count, rng, results = min(len(real), len(other)), np.random.default_rng(0), []
    for _ in range(DRAWS):
        table = np.concatenate([rng.permutation(side.to_numpy())[:count] for side in (real, other)])
        results.append(classify(Features(table, list(real)), np.tile(np.arange(count), 2)))
    return ClassifierResult(float(np.mean([each.score for each in results])), results[0].giveaways)
