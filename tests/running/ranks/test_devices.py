"""No GPU is needed: the meta device, which holds shapes and no values, stands in for one."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.running.small_runs import TRAINED, small_config, trainee_of
from tsgan_lab.errors import TsganError
from tsgan_lab.randomness import stream
from tsgan_lab.running.config import options
from tsgan_lab.running.ranks.placement import Place, given_place, ranks_to_start, share_of_threads

aten = torch.ops.aten


class LikeAGpu(TorchDispatchMode):
    """Refuses to mix devices as CUDA does, and makes up the values that code asks to see."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if torch.is_tensor(t) and t.dim()]
        if func is aten.index.Tensor and args[0].is_meta:  # indices may stay on the CPU
            if any(torch.is_tensor(i) and i.dtype == torch.bool for i in args[1]):
                return args[0].clone()
        elif func is not aten.copy_.default:
            assert len({t.device for t in tensors}) <= 1, f"{func} mixes devices"
        if func is aten._local_scalar_dense.default and args[0].is_meta:
            return 0.6 if args[0].is_floating_point() else args[0].dtype != torch.bool
        return func(*args, **(kwargs or {}))


def test_the_stand_in_notices_a_tensor_that_was_left_behind():
    with LikeAGpu(), pytest.raises(AssertionError, match="mixes devices"):
        torch.ones(2, 2, device="meta") @ torch.ones(2, 2)


@pytest.mark.parametrize("choice", [*TRAINED, "forgan loss=wasserstein", "crgan loss=crgan_d5"])
def test_training_keeps_every_tensor_on_the_device(hourly, choice):
    config = small_config(*f"model={choice}".split())
    method = trainee_of(config, hourly(260, 2, gaps=0.05)).method.to("meta")
    with LikeAGpu():
        method.on_fit_start()
        for update in (update for phase in method.plan for update in phase.updates):
            terms = update.loss(stream(0))
            terms["loss"].backward()
            assert all(term.is_meta for term in terms.values())
            assert any(weights.grad is not None for weights in update.network.parameters())


@pytest.mark.parametrize("name", options("model"))
def test_sampling_keeps_every_tensor_on_the_device(hourly, name):
    trainee = trainee_of(small_config(f"model={name}"), hourly(260, 2, gaps=0.05))
    series = trainee.fitted.on(trainee.dataset).encoded.series.to("meta")
    sampler = trainee.fitted.sampler.to("meta").eval()
    with LikeAGpu(), torch.no_grad():
        history = series.history(torch.tensor([200, 230]).to("meta"), sampler.context)
        samples = sampler.sample(history, 3, 4, stream(0))
    assert samples.is_meta and samples.shape == (4, 2, 3, 2)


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


def test_slurm_tasks_are_ranks_only_under_srun(monkeypatch):
    for name, value in {"NTASKS": 8, "NNODES": 2, "PROCID": 5, "LOCALID": 1}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert given_place() is None
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert given_place() == Place(5, 8, 1, 4, "slurm")


def test_cores_are_divided_among_processes(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda only_physical_cores: 16)
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert [share_of_threads(count) for count in (1, 2, 5, 40)] == [16, 8, 3, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    assert [share_of_threads(count) for count in (1, 8)] == [4, 2]
