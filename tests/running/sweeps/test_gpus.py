"""Sweeps on four GPUs that are not there. A job notes what it is shown, and does not train."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from unittest.mock import patch

import pytest
import torch
from joblib.externals.loky import get_reusable_executor

from tests.running.sweeps.pretender import Pretender
from tsgan_lab.running.interrupts import Interrupted
from tsgan_lab.running.sweeps.gpus import Gpus, visible_gpus

pytestmark = pytest.mark.slow

FOUR = Gpus(("0", "1", "2", "3"))


@pytest.fixture
def sweep(command, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "7,5,GPU-ab,2")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    monkeypatch.setattr("tsgan_lab.running.sweeps.sweep.Worker", Pretender)

    get_reusable_executor().shutdown()  # joblib's processes keep their folder and variables
    yield lambda *arguments: command("train", "-m", "hydra.sweep.dir=sweep", *arguments)
    get_reusable_executor().shutdown()


def uses():
    return [json.loads(path.read_text()) for path in Path("sweep").glob("*.use")]


def shared(uses):
    together = (
        (one, other)
        for one, other in combinations(uses, 2)
        if max(one[0], other[0]) < min(one[1], other[1])
    )
    return [set(one[2]) & set(other[2]) for one, other in together]


def test_eight_jobs_on_four_gpus_never_share_one_also_after_a_failure_and_a_repeat(sweep):
    for attempt in (1, 2):
        with pytest.raises(SystemExit, match=r"1 of 8 jobs failed:\n.*out of memory"):
            sweep("trainer=gpu", "seed=range(8)", "hydra/launcher=joblib")
        assert len(uses()) == 8 * attempt
    assert {tuple(use[2]) for use in uses()} == {("7",), ("5",), ("GPU-ab",), ("2",)}
    assert len(shared(uses())) >= 12 and not any(shared(uses()))


@pytest.mark.skipif(not find_spec("submitit"), reason="needs the extra 'sweeps'")
def test_submitits_local_jobs_get_the_users_gpus_and_a_rank_for_each(sweep):
    local = "hydra/launcher=submitit_local", "hydra.launcher.gpus_per_node=2"
    sweep("trainer=ddp", "seed=0,1", *local)
    assert sorted(use[2:] for use in uses()) == [[["7", "5"], 2], [["GPU-ab", "2"], 2]]


@pytest.mark.parametrize(
    ("typed", "shown", "ranks"),
    [
        ("trainer.accelerator=auto", "7", 1),
        ("trainer=ddp", "7,5,GPU-ab,2", 4),
        ("trainer=gpu trainer.devices=[1,3]", "7,5,GPU-ab,2", 2),
        ("trainer=gpu +hydra.job.env_set.CUDA_VISIBLE_DEVICES=5", "5", 1),
    ],
)
def test_a_job_is_shown_what_it_asks_for(sweep, typed, shown, ranks):
    sweep(*typed.split())
    assert [use[2:] for use in uses()] == [[shown.split(","), ranks]]


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("trainer.devices=5", "5 GPUs were asked for, and this machine has 4"),
        ("trainer.devices=[4]", r"\[4\] cannot be used"),
        ("++trainer.jobs_per_gpu=0", "jobs_per_gpu=0 is not allowed"),
    ],
)
def test_a_job_that_can_never_have_its_gpus_does_not_wait_for_them(sweep, typed, message):
    with pytest.raises(SystemExit, match=message):
        sweep("trainer=gpu", typed)


def trainer(devices=1, jobs_per_gpu=1):
    return {"accelerator": "gpu", "devices": devices, "jobs_per_gpu": jobs_per_gpu}


def test_jobs_spread_before_they_share_and_the_next_waits(tmp_path):
    leases = [FOUR.lent(trainer(jobs_per_gpu=2), tmp_path, lambda: True) for _ in range(10)]
    assert [lease.__enter__() for lease in leases[:8]] == [[name] for name in "01230123"]
    with pytest.raises(Interrupted):
        leases[8].__enter__()
    leases[2].__exit__(None, None, None)
    assert leases[9].__enter__() == ["2"]
    assert FOUR.jobs_at_once([trainer(2, jobs_per_gpu=2), trainer(4)]) == 4


def test_jobs_of_any_size_all_get_their_turn(tmp_path, monkeypatch):
    monkeypatch.setattr("tsgan_lab.running.sweeps.gpus._TICK", 0.002)

    def job(devices):
        with FOUR.lent(trainer(devices), tmp_path, bool) as own:
            begun = time.monotonic()
            time.sleep(0.01)
            return begun, time.monotonic(), own

    sizes = [1, 3, 2, 4, [3, 0], 1, 3, 2] * 2
    with ThreadPoolExecutor(8) as pool:
        done = list(pool.map(job, sizes))
    assert [len(use[2]) for use in done] == [1, 3, 2, 4, 2, 1, 3, 2] * 2
    assert done[4][2] == ["3", "0"] and not any(shared(done))


def test_without_the_variable_the_gpus_are_numbered(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    with patch.dict(os.environ):
        os.environ.pop("CUDA_VISIBLE_DEVICES", None)
        assert visible_gpus() == ("0", "1")
