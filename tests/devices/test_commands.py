"""The commands on a GPU: a stand-in everywhere, and a real one where there is one."""

from pathlib import Path

import pandas as pd
import pytest
import torch

import tsgan_lab
from tests.devices.stand_in import stand_in_gpus
from tests.running.small_runs import SMALL_RUN, metrics_of
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.devices import find_device

STORED = Path(__file__).parents[1] / "stored" / "format_1"
RUN = Path("run")
needs_two_gpus = pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two CUDA GPUs")


@pytest.fixture
def train(command, hourly):
    hourly(300).to_csv("load.csv", index_label="time")
    return lambda *arguments: command("train", *SMALL_RUN, "data.path=load.csv", *arguments)


def test_a_run_backtests_on_the_gpu_and_resumes_there_or_on_the_cpu(gpu, drawn_on, train, command):
    kind, present = gpu
    with present():
        train("trainer.max_steps=4", "hydra.run.dir=run", "trainer.accelerator=auto")
        drawn_on.clear()
        command("train", "resume=run", "trainer.max_steps=6")
        assert find_device(kind) in drawn_on
        assert metrics_of(RUN)["run"]["resumed_from_step"] == 4
    command("train", "resume=run", "trainer.max_steps=8", "trainer=cpu")
    assert metrics_of(RUN)["run"]["resumed_from_step"] == 6


@pytest.mark.parametrize("typed", ["forecast", "simulate length=9"])
def test_a_command_draws_on_the_device_that_it_is_given(gpu, drawn_on, command, typed):
    kind, present = gpu
    with present():
        command(*typed.split(), f"run={STORED / 'forgan'}", f"device={kind}", "output=drawn.csv")
        assert drawn_on == {find_device(kind)}
    assert pd.read_csv("drawn.csv").notna().all(axis=None)


def test_evaluate_scores_the_model_and_its_baselines_on_the_device(
    gpu, drawn_on, command, monkeypatch
):
    kind, present = gpu
    monkeypatch.setattr("tsgan_lab.running.scoring.evaluating.publish", lambda *_: None)
    arguments = f"run={STORED / 'forgan'}", f"input={STORED.parent / 'series.csv'}", "paths=4"
    with present():
        command("evaluate", *arguments, f"device={kind}")
        assert drawn_on == {find_device(kind)}


def test_the_second_gpu_is_used_where_it_is_named_and_the_first_stays_current(drawn_on, hourly):
    overrides = ["trainer=gpu", "trainer.devices=[1]", "trainer.max_steps=2"]
    with stand_in_gpus():
        model = tsgan_lab.fit(hourly(200), "gru", 3, overrides=overrides)
        tsgan_lab.load(STORED / "gru").forecast(device="cuda:1")
        assert drawn_on == {torch.device("cuda:1")} and torch.cuda.current_device() == 0
        model.simulate(5, device="cpu")
        drawn_on.remove(torch.device("cpu"))
        model.forecast()
        assert drawn_on == {torch.device("cuda:1")}


@pytest.mark.parametrize(
    ("name", "message"),
    [("gpu", "none is available.*device=cpu"), ("gpus", "no device 'gpus'"), ("meta", "no device")],
)
def test_a_device_that_is_not_there_is_refused(monkeypatch, name, message):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with pytest.raises(TsganError, match=message):
        tsgan_lab.load(STORED / "gru", name)


@needs_two_gpus
def test_real_ranks_train_together(train):
    train("trainer=ddp", "trainer.devices=2", "hydra.run.dir=run")
    assert metrics_of(RUN)["run"]["ranks"] == 2


@needs_two_gpus
def test_real_jobs_of_a_sweep_finish_side_by_side(train):
    train("-m", "seed=0,1,2", "trainer=gpu", "hydra/launcher=joblib", "hydra.sweep.dir=sweep")
    assert len(list(Path("sweep").glob("*/metrics.json"))) == 3
