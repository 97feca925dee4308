"""The scripts under examples/ run as they are, but for fewer steps."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.running.small_runs import SMALL_RUN
from tests.test_plugins import forget_plugins

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(command, monkeypatch):
    """The commands that a script starts run in this process, which spares their imports."""
    real = subprocess.run

    def here(words, **settings):
        if words[:2] != [sys.executable, "-m"]:
            return real(words, **settings)
        return command(words[2].removeprefix("tsgan_lab."), *words[3:])

    def run(name, *overrides):
        monkeypatch.setattr(subprocess, "run", here)
        monkeypatch.setattr(sys, "argv", [name, *overrides])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run


def test_an_export_becomes_a_forecast(example):
    example("export_to_forecast", "trainer.max_steps=5")
    bands = pd.read_csv("bands.csv", header=[0, 1], index_col=0)
    assert bands.index[0] == "2024-04-15 01:00:00+02:00"
    assert bands["Load [MWh]", "0.5"].iloc[9] == pytest.approx(1080, rel=0.05)
    assert bands["Solar [MWh]", "0.95"].iloc[:5].tolist() == [0] * 5
    assert Path("fan.png").is_file()


def test_a_battery_earns_between_a_naive_and_a_perfect_forecast(example):
    example("battery", "--days=14", "--paths=200")
    profit = pd.read_csv("profits.csv", index_col=0)
    assert len(profit) == 14 and (profit.max(axis=1) <= profit["perfect"] + 1e-6).all()
    assert profit["yesterday"].mean() < profit["scenarios"].mean() < profit["perfect"].mean()


def test_a_battery_shuns_a_trade_that_pays_only_on_average():
    battery = runpy.run_path(str(EXAMPLES / "battery.py"))
    schedule, profit = battery["schedule"], battery["profit"]
    prices, chances = np.array([[50.0, 100], [50, 0]]), np.array([0.9, 0.1])
    bold = schedule(prices, chances, caution=0)
    sold = battery["EFFICIENCY"]  # of the 1 MWh bought
    assert profit(bold, prices) == pytest.approx((prices[:, 1] - battery["WEAR"]) * sold - 50)
    assert schedule(prices, chances, caution=0.5) == pytest.approx(0)


def test_a_table_becomes_synthetic_data_with_its_report(example):
    example("table_to_synthetic", "trainer.max_steps=4")
    drawn = pd.read_parquet("synthetic.parquet")
    assert len(drawn) == 24_000 and drawn["Solar [MWh]"][drawn.time.dt.hour < 5].max() == 0
    assert json.loads(Path("realism/metrics.json").read_text())["verdict"]
    assert Path("realism/report.html").is_file()


def test_a_method_of_ones_own_is_ranked_beside_a_papers(example, hourly, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "tiny_gan")
    monkeypatch.setenv("TSGAN_PLUGINS", "tiny_gan")
    hourly(300).to_csv("load.csv", index_label="time")
    small = [each for each in SMALL_RUN if not each.startswith("model")]
    try:
        example("own_method_in_a_sweep", *small, "data.path=load.csv")
    finally:
        forget_plugins()
    assert len(list(Path("contest").glob("*/metrics.json"))) == 4
    assert {"tiny", "forgan"} <= set(pd.read_csv("contest.csv").to_numpy().ravel())
