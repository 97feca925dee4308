"""The commands, as a user meets them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tsgan_lab

NAME = "=cmd|<b>$load$ [MW]"
QUICK = ["trainer.max_steps=4", "evaluation.paths=8"]


@pytest.fixture
def export(hourly, tmp_path):
    path = tmp_path / "Zähler (1), März.csv"
    frame = hourly(500, gaps=0.05).set_axis([NAME], axis=1).rename_axis("Zeit")
    frame.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    return path


@pytest.mark.slow
def test_from_an_export_to_scenarios(command, export, capsys):
    original = export.read_bytes()
    command("train", "model=forgan", "data=file", f"data.path={export}", "data.horizon=6", *QUICK)
    (run,) = Path("outputs").iterdir()
    assert run.name.endswith("_forgan_file")
    assert f"tsgan_lab.forecast run={run}" in capsys.readouterr().out
    metrics = json.loads((run / "metrics.json").read_text())
    assert [metrics["run"][key] for key in ("ranks", "steps", "resumed_from_step")] == [1, 4, None]
    assert list(metrics["test"]) == ["forgan", "seasonal_naive", "linear"]
    assert not [name for name, check in metrics["checks"].items() if "failed" in check]
    page = (run / "report.html").read_text()
    assert "=cmd|&lt;b&gt;$load$" in page and "<b>" not in page and 'src="http' not in page
    tags = EventAccumulator(str(run / "tensorboard")).Reload().Tags()
    assert {"critic/loss", "validation/spread_over_error"} <= set(tags["scalars"])
    assert "2 samples/1 fan" in tags["images"]

    outputs = ["output=paths.csv", "quantiles_output=bands.csv", "plot=fan.png"]
    command("forecast", f"run={run}", f"input={export}", "horizon=9", "paths=3", *outputs)
    paths, expected = pd.read_csv("paths.csv"), tsgan_lab.load(run).forecast(horizon=9, paths=3)
    assert list(paths) == ["path", "time", f"'{NAME}"]
    assert paths.iloc[:, 2].to_numpy() == pytest.approx(expected.samples.ravel())
    assert pd.read_csv("bands.csv").shape == (9, 6)
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")

    command("simulate", f"run={run}", "length=30", "paths=2", "output=long.parquet")
    assert pd.read_parquet("long.parquet")[NAME].notna().sum() == 60

    for output, extra in (("own", []), ("other", [f"input={export}", "paths=8"])):
        command("evaluate", f"run={run}", f"output={output}", *extra)
        again = json.loads(Path(output, "metrics.json").read_text())["test"]
        for name, scores in metrics["test"].items():
            assert again[name]["horizon"]["crps"] == pytest.approx(scores["horizon"]["crps"])

    with pytest.raises(SystemExit, match="already holds a run"):
        command("train", f"hydra.run.dir={run}")
    with pytest.raises(SystemExit, match="already an input"):
        command("forecast", f"run={run}", f"input={export}", f"output={export}")
    assert json.loads((run / "metrics.json").read_text()) == metrics
    assert export.read_bytes() == original


def test_new_files_are_read_with_the_training_files_options(hourly, tmp_path):
    table = hourly(300, 3).rename_axis("when")
    table.to_csv(tmp_path / "train.csv")
    table.iloc[:200, [0]].set_axis(["renamed"], axis=1).assign(
        renamed=lambda t: t["renamed"].mask(t.index == t.index[-3], -999)
    ).rename_axis("t").to_csv(tmp_path / "new.csv")
    overrides = ["data.columns=['meter 0']", "data.time_column=when", "data.na_values=-999"]
    model = tsgan_lab.fit(tmp_path / "train.csv", "seasonal_naive", 24, overrides=overrides)
    forecast = model.forecast(tmp_path / "new.csv")
    assert forecast.columns == ["renamed"] and forecast.samples.min() > 5


@pytest.mark.slow
def test_a_run_that_diverges_keeps_a_model_and_a_report_and_fails(command):
    arguments = ["model=forgan", "model.method.optimiser.lr=1e30", "baselines=[]", *QUICK]
    with pytest.raises(SystemExit, match="NaN"):
        command("train", *arguments, "hydra.run.dir=run", "data.source.days=30")
    assert np.isfinite(tsgan_lab.load("run").forecast().samples).all()
    assert "NaN" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("train model=forgn", "Did you mean 'forgan'"),
        ("train trainer.max_step=3", "Did you mean 'trainer.max_steps'"),
        ("train +trainer.epochs=3", "trainer.epochs is not a setting"),
        ("train +epochs=3", "epochs is not a setting"),
        ("train trainer.max_steps=0", "trainer.max_steps=0 is not allowed"),
        ("train model=forgan model.generator.cell=rnn", "'gru' or 'lstm'"),
        ("train model=forgan model.method.optimiser.lr=-1", "model.method.optimiser.lr=-1"),
        ("train model=linear loss=wasserstein", "closed form"),
        ("train seed=0,1", "Add -m"),
        ("train baselines=[arima]", "no model 'arima'"),
        ("train +report.sections.fan={}", "Did you mean 'fans'"),
        ("train data.columns=[lod]", "lod"),
        ("train data.source.days=2", "too short"),
        ("train data.context=9000", "too short"),
        ("train data.holidays=GER", "DE"),
        ("train data.bounds=[5,1]", "lowest, highest"),
        ("train data=file", "data.path="),
        ("train data.path=a.csv", "data=file"),
        ("train data=file data.path=a.csv data.horizon=3", "a.csv"),
        ("forecast", "run needs a value"),
        ("forecast run=nowhere", "no saved model"),
        ("forecast run=nowhere horizn=3", "Did you mean 'horizon'"),
        ("forecast run=nowhere output=a.txt", "Cannot write"),
        ("simulate run=nowhere", "length needs a value"),
        ("evaluate nowhere", "key=value"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(command, tmp_path, arguments, message):
    with pytest.raises(SystemExit) as stopped:
        command(*arguments.split())
    assert message in stopped.value.code and "\n" not in stopped.value.code
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["train", "forecast", "simulate", "evaluate"])
def test_help_gives_examples(command, capsys, name):
    command(name, "--help")
    assert f"python -m tsgan_lab.{name} " in capsys.readouterr().out
