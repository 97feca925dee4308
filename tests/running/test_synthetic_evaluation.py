"""The realism report, of a run and of another tool's file."""

import json

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.sources.timegan_sets import load_timegan_set, simulate_sines
from tsgan_lab.errors import TsganError


@pytest.fixture
def real(hourly, command):
    table = hourly(900, 1).round(2).rename(columns={"meter 0": "<b>use</b>"})
    table.to_csv("real.csv", index_label="time")
    return table


@pytest.fixture
def judged(command, tmp_path):
    def run(name, *more):
        command("evaluate", "input=real.csv", f"synthetic={name}", "output=out", *more)
        assert "<b>" not in (tmp_path / "out" / "report.html").read_text()
        return json.loads((tmp_path / "out" / "metrics.json").read_text())

    return run


def windows_of(table, count=200, steps=8):
    starts = np.random.default_rng(0).integers(len(table) - steps, size=count)
    return table.to_numpy()[starts[:, None] + np.arange(steps)]


def test_another_run_of_the_true_process_passes(real, hourly, judged):
    hourly(900, 1, seed=1).round(2).set_axis(real.columns, axis=1).to_csv(
        "fake.csv", index_label="time"
    )
    metrics = judged("fake.csv", "horizon=8")
    assert "pass for real" in metrics["verdict"][0] and "not copies" in metrics["verdict"][-1]
    assert metrics["checks"]["realism"]["nearest_ratio"] == pytest.approx(1, abs=0.1)


def test_a_copier_is_called_one(real, judged):
    np.save("fake.npy", windows_of(real))
    assert "copy the real data" in judged("fake.npy")["verdict"][0]


def test_a_collapse_and_broken_rules_are_named(real, judged):
    values = np.tile(np.linspace(-1, 12, 8), 200) + np.random.default_rng(0).normal(0, 1e-3, 1600)
    pd.DataFrame({"window": np.arange(1600) // 8, real.columns[0]: values}).to_csv(
        "fake.csv", index=False
    )
    metrics = judged("fake.csv")
    assert "collapsed" in metrics["verdict"][0]
    assert metrics["checks"]["realism"]["broken_rules"]["negative"] == 1 / 8
    assert metrics["checks"]["realism"]["tree_score"]["synthetic"] > 0.49


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((50, 8, 3)), r"\[window, step, 1\]"),
        (np.zeros((2, 30, 1)), "judging needs 30"),
        (np.full((50, 8, 1), np.inf), "infinite"),
        (np.array([{}], dtype=object), "no array of numbers"),
    ],
)
def test_a_file_that_cannot_be_judged_says_why(real, judged, array, message):
    np.save("fake.npy", array)
    with pytest.raises(SystemExit, match=message):
        judged("fake.npy")


def test_the_benchmark_runs_without_test_rows_and_opens_with_realism(command, tmp_path, capsys):
    small = [
        "data.source.count=150",
        "data.source.width=2",
        "data.source.length=8",
        "data.horizon=8",
    ]
    quick = ["trainer.max_steps=4", "+report.sections.timegan_scores.effort=0.002"]
    command("train", "experiment=timegan_sines", *small, *quick, "hydra.run.dir=run")
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert metrics["verdict"][0].startswith("The windows of windowgan") and not metrics["warnings"]
    assert set(metrics["checks"]["timegan_scores"]) == {"discriminative", "predictive"}
    command(*capsys.readouterr().out.split("Next:   python -m tsgan_lab.")[1].split())
    assert len(pd.read_parquet("windows.parquet")) == 3000 * 8


def test_the_sines_are_those_of_the_paper():
    waves = 2 * simulate_sines(500, width=1).sine_0.to_numpy().reshape(500, 24) - 1
    angles = np.arcsin(waves[:, :12])
    assert np.diff(angles, 2) == pytest.approx(0, abs=1e-9)
    for drawn in (angles[:, 0], angles[:, 1] - angles[:, 0]):
        assert np.quantile(drawn, [0, 0.5, 1]) == pytest.approx([0, 0.05, 0.1], abs=0.007)


def test_a_benchmark_file_is_supplied_by_the_user(monkeypatch, tmp_path):
    monkeypatch.setenv("TSGAN_DATA_DIR", str(tmp_path))
    with pytest.raises(TsganError, match="Appliances Energy Prediction"):
        load_timegan_set("energy")
    (tmp_path / "energy_data.csv").write_text("Appliances,lights\n60,30\n50,40\n70,0\n")
    assert load_timegan_set("energy").to_numpy().tolist() == [[60, 30], [50, 40], [70, 0]]


def test_a_table_of_windows_is_read_by_the_one_reader(real, judged):
    starts = np.random.default_rng(0).integers(len(real) - 8, size=200)
    rows = (starts[:, None] + np.arange(8)).ravel()
    (real * 10_000).round(2).to_csv("real.csv", index_label="time")
    table = pd.DataFrame({"window": np.arange(1600) // 8, "time": real.index[rows]})
    table[real.columns[0]] = [f"{value:,.2f}" for value in real.iloc[rows, 0] * 10_000]
    table.sample(frac=1, random_state=0).to_csv("fake.csv", index=False)
    assert "copy the real data" in judged("fake.csv")["verdict"][0]


@pytest.mark.parametrize(
    ("times", "value", "message"),
    [("h", "high", "holds no numbers"), ("D", 1.0, "do not step as the real ones")],
)
def test_text_and_another_step_are_refused(real, judged, times, value, message):
    table = pd.DataFrame({"window": np.arange(1600) // 8, real.columns[0]: value})
    table.assign(time=pd.date_range("2024", periods=1600, freq=times)).to_csv(
        "fake.csv", index=False
    )
    with pytest.raises(SystemExit, match=message):
        judged("fake.csv")
