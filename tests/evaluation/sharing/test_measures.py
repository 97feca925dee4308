"""`evaluate synthetic=` on tables whose privacy and utility are known."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.known_panels import patients

pytestmark = pytest.mark.slow


@pytest.fixture
def judged(command):
    def judge(synthetic, *more):
        for name, table in (
            ("train", patients(300, 0)),
            ("holdout", patients(300, 1)),
            ("fake", synthetic),
        ):
            table.to_csv(f"{name}.csv", index=False)
        command("evaluate", "input=train.csv", "synthetic=fake.csv", "output=out", *more)
        metrics = json.loads(Path("out/metrics.json").read_text())
        return metrics["checks"], " ".join(metrics["verdict"])

    return judge


def test_the_true_process_passes_every_measure(judged):
    checks, verdict = judged(patients(900, 2), "holdout=holdout.csv", "target=sex")
    assert checks["members"]["tree_score"]["synthetic"] == pytest.approx(0, abs=0.05)
    assert checks["members"]["impossible"] < 0.01
    assert checks["privacy"]["nearer_train"] == pytest.approx(0.5, abs=0.07)
    assert checks["privacy"]["membership_auc"] == pytest.approx(0.5, abs=0.07)
    # Two normals that are 10 apart, with an sd of 5.1: AUC = Φ(10 / (5.1 √2)) = 0.92.
    assert checks["utility"]["synthetic"] == pytest.approx(0.92, abs=0.04)
    assert "They are not copies" in verdict


def test_a_copier_with_noise_is_caught(judged):
    copies = patients(300, 0)
    copies["marker"] += np.random.default_rng(0).normal(0, 0.3, len(copies)).round(1)
    checks, verdict = judged(copies, "holdout=holdout.csv")
    privacy = checks["privacy"]
    assert privacy["nearer_train"] > 0.95 and privacy["membership_auc"] > 0.95
    assert privacy["copied_attributes"] > privacy["copied_attributes_holdout"] + 0.3
    assert "Do not share" in verdict and "not copies" not in verdict


def test_without_a_holdout_nothing_is_called_safe(judged):
    checks, verdict = judged(pd.concat([patients(300, 0), patients(300, 2)]))
    assert checks["privacy"]["identical"] == 0.5
    assert "They copy the real data" in verdict


def test_impossible_members_and_a_lost_attribute_show(judged):
    fake = patients(400, 2)
    fake.loc[fake.patient < "P2-0100", "follow_up"] = 5  # before every second visit
    fake["sex"] = np.where(fake.patient.str[-1] < "5", "m", "f")
    checks, verdict = judged(fake, "holdout=holdout.csv", "target=sex")
    assert checks["members"]["broken_rules"]["'day' ≤ 'follow_up'"] == 0.25
    assert checks["utility"]["synthetic"] < 0.7 < checks["utility"]["real"]
    assert "could not exist" in verdict
