"""How many ranks and threads a run gets, and which devices."""

import pytest
import torch

from tsgan_lab.errors import TsganError
from tsgan_lab.running.ranks.placement import ranks_to_start, share_of_threads


@pytest.mark.parametrize(
    ("preset", "message"),
    [
        ("gpu", "none is available"),
        ("ddp", "none is available"),
        ("mps", r"\(MPS\) was asked for"),
        ("multi_node", "torchrun or srun"),
    ],
)
def test_an_absent_device_is_refused_before_a_folder_is_made(
    command, monkeypatch, tmp_path, preset, message
):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    with pytest.raises(SystemExit, match=message):
        command("train", f"trainer={preset}")
    assert not list(tmp_path.iterdir())


def trainer(devices=1, nodes=1, accelerator="cpu"):
    return {"trainer": {"accelerator": accelerator, "devices": devices, "num_nodes": nodes}}


def test_a_rank_is_started_for_each_gpu_and_no_more(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    assert ranks_to_start(trainer("auto", accelerator="gpu"), resumed=False) == 4
    with pytest.raises(TsganError, match="8 GPUs were asked for, and this machine has 4"):
        ranks_to_start(trainer(8, accelerator="gpu"), resumed=False)


def test_auto_takes_the_gpus_if_there_are_any(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    for gpus, ranks in ((0, 1), (4, 4)):
        monkeypatch.setattr(torch.cuda, "device_count", lambda gpus=gpus: gpus)
        assert ranks_to_start(trainer("auto", accelerator="auto"), resumed=False) == ranks


@pytest.mark.parametrize(
    ("listed", "accelerator", "message"),
    [
        ([1, 4], "gpu", "has 4 GPUs"),
        ([1, 1], "gpu", "each once"),
        ([], "gpu", "one or more"),
        ([0, 1], "cpu", "Add trainer=gpu"),
    ],
)
def test_a_list_of_gpus_gives_a_rank_for_each_or_is_refused(
    monkeypatch, listed, accelerator, message
):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    assert ranks_to_start(trainer([1, 3], accelerator="gpu"), resumed=False) == 2
    with pytest.raises(TsganError, match=message):
        ranks_to_start(trainer(listed, accelerator=accelerator), resumed=False)


def test_cores_are_divided_among_processes(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda only_physical_cores: 16)
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert [share_of_threads(count) for count in (1, 2, 5, 40)] == [16, 8, 3, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    assert [share_of_threads(count) for count in (1, 8)] == [4, 2]
