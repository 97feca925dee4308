import json
from pathlib import Path

import pytest

from tsgan_lab.methods.baselines.ridge import marginals


@pytest.mark.slow
def test_a_run_fits_the_ridge_once_on_the_same_rows_and_scores_as_without(
    command, hourly, monkeypatch
):
    hourly(400).to_csv("load.csv")
    rows, fit_ridge = [], marginals.fit_ridge

    def counting(ridge, train):
        rows.append(len(train))
        return fit_ridge(ridge, train)

    monkeypatch.setattr(marginals, "fit_ridge", counting)
    data = "data=file", "data.path=load.csv", "data.horizon=4", "evaluation.origins=10"
    command("train", *data, "trainer.max_steps=2", "hydra.run.dir=beside")
    assert rows == [280, 320, 400]
    command("train", *data, "model=linear", "hydra.run.dir=alone")
    beside, alone = (json.loads(Path(f"{r}/metrics.json").read_text()) for r in ("beside", "alone"))
    for score in ("crps_standardised_by_origin", "energy", "coverage_by_step"):
        assert (
            beside["test"]["linear"]["horizon"][score] == alone["test"]["linear"]["horizon"][score]
        )
