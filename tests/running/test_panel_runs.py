import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tests.known_panels import meters, patients

pytestmark = pytest.mark.slow

PANEL = ["model=panel", "data=file", "data.path=visits.csv", "trainer.threads=1"]


def test_from_a_file_to_a_report_and_new_members(command):
    table = patients(60).rename(columns={"lab": "<b>lab</b>"})
    table.replace({"sex": {"f": "=f"}}).to_csv("visits.csv", index=False)
    command("train", *PANEL, "trainer.max_steps=20", "evaluation.target=sex", "hydra.run.dir=run")
    checks = json.loads(Path("run/metrics.json").read_text())["checks"]
    assert {"nearer_train", "membership_auc", "copied_attributes"} <= set(checks["privacy"])
    assert checks["members"]["impossible"] == 0 and checks["utility"]["measure"] == "AUC"
    page = Path("run/report.html").read_text()
    assert "no formal guarantee" in page and "<b>lab" not in page
    command("simulate", "run=run", "members=25", "attributes.sex='=f'", "output=new.csv")
    drawn = pd.read_csv("new.csv")
    assert list(drawn) == list(table) and drawn.patient.nunique() == 25
    assert set(drawn.sex) == {"'=f"}  # so that no spreadsheet runs it
    command("compare", "run")
    for name in ("forecast", "evaluate"):
        with pytest.raises(SystemExit, match="simulate members=N"):
            command(name, "run=run")


def test_a_resumed_run_ends_as_an_unbroken_one(command):
    patients(15).to_csv("visits.csv", index=False)
    steady = [*PANEL, "model.method.optimiser.schedule=constant", "model.method.batch_size=16"]
    command("train", *steady, "trainer.max_steps=8", "hydra.run.dir=whole")
    command("train", *steady, "trainer.max_steps=4", "hydra.run.dir=parts")
    command("train", "resume=parts", "trainer.max_steps=8")
    whole, parts = (
        Path(run, "model/weights.safetensors").read_bytes() for run in ("whole", "parts")
    )
    assert whole == parts
    assert "Privacy was not measured" in Path("parts/report.html").read_text()


def test_two_ranks_train_a_panel(command):
    patients(30).to_csv("visits.csv", index=False)
    command("train", *PANEL, "trainer=ddp_cpu", "trainer.max_steps=4", "hydra.run.dir=run")
    assert json.loads(Path("run/metrics.json").read_text())["run"]["ranks"] == 2
    assert np.isfinite(tsgan_lab.load("run").members(5).marker).all()


@pytest.mark.parametrize("model", ["copula", "windowgan"])
def test_a_window_model_of_a_collection_has_its_privacy_measured(command, model):
    meters().to_csv("meters.csv", index=False)
    data = ["data=file", "data.path=meters.csv", "data.horizon=12", "data.split=[1,0,0]"]
    data += ["data.collection=true", "data.attributes=[tariff,area]", "evaluation.target=tariff"]
    command("train", f"model={model}", *data, "trainer.max_steps=2", "hydra.run.dir=run")
    metrics = json.loads(Path("run/metrics.json").read_text())
    privacy = metrics["checks"]["privacy"]
    assert privacy["copied_attributes"] < 0.01
    assert privacy["not_copies"] == ("not copies" in " ".join(metrics["verdict"]))
    assert metrics["checks"]["utility"]["synthetic"] > 0.8
