"""Backtests from a fixed time, and the file of their paths."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr

from tests.running.small_runs import config_of, metrics_of
from tsgan_lab import TsganError
from tsgan_lab.evaluation.fixed_time import rows_at
from tsgan_lab.evaluation.origins import BacktestSettings
from tsgan_lab.running.settings import Settings

YEAR = pd.date_range("2024-01-01", "2024-12-31 23:00", freq="h", tz="Europe/Berlin")


def origins_of(index, **settings):
    frame = pd.DataFrame({"x": 1.0}, index)
    dataset = SimpleNamespace(
        frame=frame, validation_end=0, test_end=len(frame), horizon=6, collection=None
    )
    return index[BacktestSettings(**settings).test_origins(dataset, 6)]


def test_origins_follow_the_local_clock_across_its_changes():
    assert origins_of(YEAR, at="10:00").strftime("%H:%M").tolist() == ["10:00"] * 366
    at_two = YEAR[rows_at(YEAR, "2:00")].strftime("%m-%d %z").tolist()
    assert len(at_two) == 365 and "10-27 +0200" in at_two  # none on 31 March, and one in October


@pytest.mark.parametrize(("at", "found"), [("Mon", "Mon 00:00"), ("friday 09:00:00", "Fri 09:00")])
def test_a_weekday_gives_one_origin_a_week(at, found):
    origins = origins_of(YEAR, at=at)
    assert set(origins.strftime("%a %H:%M")) == {found} and len(origins) in (52, 53)


def test_fewer_origins_still_span_the_test_and_the_week():
    origins = origins_of(YEAR, at="10:00", origins=53)
    assert len(origins) <= 53 and origins[-1].month == 12 and origins.day_of_week.nunique() == 7


@pytest.mark.parametrize(
    ("index", "settings", "message"),
    [
        (YEAR, {"at": "10:30"}, "Name a time that it has: 'Mon 00:00'"),
        (YEAR[:12], {"at": "10:00"}, "No test row at 10:00 has 6 steps"),
        (YEAR, {"at": "10:00", "stride": 2}, "Give one"),
        (pd.RangeIndex(50), {"at": "10:00"}, "needs dates"),
    ],
)
def test_a_time_that_the_data_cannot_give_is_refused(index, settings, message):
    with pytest.raises(TsganError, match=message):
        origins_of(index, **settings)


@pytest.mark.parametrize("at", [600, "24:00", "10h", "Mo", "noon 12:00", ""])
def test_a_time_that_cannot_be_read_is_refused(at):
    config = config_of("data=file")
    config["evaluation"]["at"] = at
    with pytest.raises(TsganError, match=r"evaluation.at=.*Mon 10:00") as refusal:
        Settings.of(config)
    assert ("put it in quotes" in str(refusal.value)) == (at == 600)


@pytest.mark.slow
def test_the_written_paths_are_those_scored(command, hourly):
    frame = hourly(330, columns=2, gaps=0.02, tz="Europe/Berlin")  # the clocks change in the test
    frame.to_csv("load.csv", index_label="time")
    small = ["evaluation.paths=8", "evaluation.one_step_origins=4", "baselines=[]"]
    small += ["~report.sections", "+report.sections={questions:{},many_columns:{}}"]
    data = ["data=file", "data.path=load.csv", "data.timezone=Europe/Berlin", "data.horizon=6"]
    model = ["model=linear", "model.calibration=always", "data.split=[0.5,0.15,0.35]"]
    command(
        "train", *model, *data, *small, "logger=none", "evaluation.at=10:00", "hydra.run.dir=run"
    )
    trained = metrics_of(Path("run"))
    assert set(frame.index[trained["origins"]["test"]].hour) == {10} and not trained["warnings"]
    assert {"minimum", "spread"} <= set(trained["test"]["linear"]["horizon"]["questions"])

    for output, arguments in {"noon": ["at=12:00"], "all": ["input=load.csv"]}.items():
        file = f"{output}/paths.parquet"
        command("evaluate", "run=run", f"output={output}", f"paths_output={file}", *arguments)
        paths, metrics = pd.read_parquet(file), metrics_of(Path(output))
        assert list(paths) == ["origin", "path", "time", *frame]
        assert list(paths.origin.unique()) == list(frame.index[metrics["origins"]["test"]])
        assert (set(paths.origin.dt.hour) == {12}) == (output == "noon")
        drawn = paths.pivot(index=["origin", "time"], columns="path")
        truth = frame.loc[drawn.index.get_level_values("time")].to_numpy()
        drawn = drawn.to_numpy().reshape(*truth.shape, -1)
        crps = np.nanmean(sr.crps_ensemble(truth, drawn, estimator="fair", backend="numpy"))
        assert crps == pytest.approx(metrics["test"]["linear"]["horizon"]["crps"], rel=1e-9)

    Path("parts").mkdir()
    Path("parts/a.csv").write_text("kept")
    for arguments in (
        ["paths_output=load.csv"],
        ["input=parts", "paths_output=parts/a.csv"],
        ["input=parts/*.csv", "paths_output=parts/a.csv"],
    ):
        with pytest.raises(SystemExit, match="already an input"):
            command("evaluate", "run=run", *arguments)
