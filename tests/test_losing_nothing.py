import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import tsgan_lab
from scripts.pin_release import STORED
from tsgan_lab import TsganError, memory
from tsgan_lab.data import writing


@pytest.fixture
def run(command, hourly):
    Path("data").mkdir()
    hourly(200).to_csv("data/a.csv", index_label="time")
    data = ["data=file", "data.path=data/a.csv", "data.horizon=3", "hydra.run.dir=run"]
    command(
        "train",
        "model=seasonal_naive",
        *data,
        "baselines=[]",
        "logger=none",
        "~report.sections",
        "+report.sections={}",
    )
    Path("other").mkdir()
    hourly(200, seed=1).to_csv("other/b.csv", index_label="time")
    os.link("other/b.csv", "linked.csv")


@pytest.mark.slow
def test_no_command_writes_over_data(run, command):
    before = {path: path.read_bytes() for path in Path().rglob("*.csv")}
    for arguments in (
        "forecast run=run input=other output=other/b.csv",
        "forecast run=run input=oth*/*.csv output=other/b.csv",
        "forecast run=run input=oth* quantiles_output=other/b.csv",
        "forecast run=run input=other/b.csv output=linked.csv",
        "forecast run=run output=data/a.csv",
        "simulate run=run length=5 output=data/../data/a.csv",
        "simulate run=run/model length=5 output=data/a.csv",
        "impute run=run input=other output=data/a.csv",
        "evaluate run=run paths_output=data/a.csv",
        "compare run output=data/a.csv",
    ):
        with pytest.raises(SystemExit, match="Choose another name"):
            command(*arguments.split())
    assert {path: path.read_bytes() for path in Path().rglob("*.csv")} == before


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_save_that_is_killed_leaves_one_whole_model(hourly, tmp_path, monkeypatch, renames):
    old, new = (tsgan_lab.fit(hourly(100, seed=seed), "seasonal_naive", 3) for seed in (0, 1))
    old.save(tmp_path)
    done, replace = [], Path.replace

    def dying(self, target):
        if len(done) == renames:
            raise KeyboardInterrupt
        done.append(replace(self, target))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(writing.Path, "replace", dying)
        new.save(tmp_path)
    survivor = new if renames == 2 else old
    assert np.array_equal(tsgan_lab.load(tmp_path).forecast().samples, survivor.forecast().samples)
    old.save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "weights.safetensors"]


def test_another_programs_model_is_not_written_over(hourly, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps({"format": "layers-model"}))
    with pytest.raises(TsganError, match="another program's"):
        tsgan_lab.fit(hourly(100), "seasonal_naive", 3).save(tmp_path)


@pytest.mark.slow
def test_fits_in_threads_give_what_they_give_alone(hourly):
    def fitted(seed):
        keys = ["trainer.max_steps=10", "evaluation.origins=12", "evaluation.paths=8"]
        return tsgan_lab.fit(hourly(200), "mtgan", 3, seed, keys).forecast().samples

    alone, state = [fitted(0), fitted(1)], torch.get_rng_state()
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(list(pool.map(fitted, [0, 1])), alone)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.slow
def test_loads_in_threads_leave_the_callers_stream_alone():
    folders = [path.parent for path in STORED.glob("*/*/model.json") if "chronos" not in str(path)]
    torch.manual_seed(0)
    with ThreadPoolExecutor(4) as pool:
        loads, drawn = [pool.submit(tsgan_lab.load, folder) for folder in folders], []
        while not all(load.done() for load in loads):
            drawn.append(float(torch.rand(1)))
    assert all(load.result() for load in loads)
    torch.manual_seed(0)
    assert drawn == [float(torch.rand(1)) for _ in drawn]


def test_a_draw_beyond_the_limits_is_refused(hourly):
    model = tsgan_lab.fit(hourly(100), "seasonal_naive", 3)
    with pytest.raises(TsganError, match="may have 100,000 steps"):
        model.forecast(horizon=10**6)
    with pytest.raises(TsganError, match="steps"):
        model.simulate(10**8)
    with pytest.raises(TsganError, match=r"at most 1000 columns.*data.collection=true"):
        tsgan_lab.fit(
            pd.DataFrame(np.random.default_rng(0).normal(size=(60, 1001))), "windowgan", 3
        )


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_cgroups_limit_counts(tmp_path, monkeypatch, own, file):
    (tmp_path / "cgroup").write_text(f"3:cpu:/\n{own}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "cgroup")
    assert memory.free_bytes() == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v")
def test_under_a_memory_limit_a_large_draw_ends_in_one_line(tmp_path):
    import resource

    run = f"run={STORED / 'format_2' / 'windowgan'}"
    ended = subprocess.run(
        [
            sys.executable,
            "-m",
            "tsgan_lab.simulate",
            run,
            "windows=20000000",
            f"output={tmp_path}/w.csv",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30)),
        capture_output=True,
        text=True,
    )
    assert "GB is free" in ended.stderr and "Traceback" not in ended.stderr


def test_an_allocators_error_is_explained():
    with pytest.raises(TsganError, match="Out of memory"), memory.explaining_shortage("Less."):
        torch.empty(2**60, dtype=torch.uint8)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["linear", "copula"])
def test_an_attribute_with_a_level_for_each_member_does_no_harm(model):
    rng, who = np.random.default_rng(0), np.repeat(np.arange(1500), 14)
    table = pd.DataFrame({"id": who, "time": np.tile(pd.date_range("2024", periods=14), 1500)})
    table["name"] = "n" + table.id.astype(str)
    table["x"] = rng.lognormal(0, 3, 1500)[who] * rng.normal(10, 1, len(who))
    keys = ["data.collection=true", "data.id_column=id", "data.attributes=[name]"]
    assert np.isfinite(
        tsgan_lab.fit(table, model, 2, overrides=keys).forecast(paths=4).samples
    ).all()
