import json

import numpy as np
import pytest

from tsgan_lab.data.sources.ar3 import simulate_ar3
from tsgan_lab.methods.mawgan import report as ar3_study


def test_series_that_blow_up_or_die_out_are_counted():
    real = simulate_ar3(length=100, series=2).to_numpy().T
    growth = np.array([1, 1, 1.2, 0.9])[:, None] ** np.arange(100)
    summary = ar3_study.summarise(ar3_study.score_fits(real, real[:, None] * growth))
    assert (summary["blew_up"], summary["died_out"]) == (0.25, 0.25)


@pytest.mark.parametrize("experiment", ["mawgan_ar3", "mawgan_ar3_tuned"])
def test_the_study_is_a_run_that_obeys_max_steps(experiment, command, tmp_path, monkeypatch):
    monkeypatch.setattr(ar3_study, "_PATHS", 4)
    others = "fans calibration questions all_scores training_curves data_profile many_columns"
    off = [f"report.sections.{name}=null" for name in [*others.split(), "synthetic_checks"]]
    small = ["trainer.max_steps=2", "data.source.series=2", "baselines=[]", "hydra.run.dir=run"]
    command("train", f"experiment={experiment}", *small, *off)
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text(encoding="utf-8"))
    study = metrics["checks"]["ar3_study"]
    assert metrics["run"]["steps"] == (
        6 if experiment == "mawgan_ar3" else 4
    )  # the critic's pause is a phase
    assert list(study) == [*(f"missing_{10 * n}" for n in range(7)), "fitted_ar", "true"]
    assert {summary["series"] for summary in study.values()} == {2}
    assert study["true"]["coefficient_score"] < 0.02
    assert "with 95 % intervals" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
