"""Which rank a process is, how many ranks a run needs, and how many threads each gets."""

import copy
import os
from dataclasses import dataclass

from tsgan_lab.errors import TsganError
from tsgan_lab.running.config import Config


class LostRank(TsganError):
    """The effect of another rank's failure, and never the cause."""


@dataclass(frozen=True)
class Place:
    rank: int = 0
    ranks: int = 1
    local_rank: int = 0
    local_ranks: int = 1  # on this machine
    meeting_point: str = "env://"  # where the ranks find each other, as torch spells it


def given_place() -> Place | None:
    """The place that torchrun or srun gave this process, if it is one of several."""
    env = os.environ
    if "RANK" in env and int(env.get("WORLD_SIZE", 1)) > 1:
        ranks = int(env["WORLD_SIZE"])
        local = int(env.get("LOCAL_RANK", 0)), int(env.get("LOCAL_WORLD_SIZE", ranks))
        return Place(int(env["RANK"]), ranks, *local)
    # A batch script sees SLURM_NTASKS too, though only srun starts that many processes.
    tasks = int(env.get("SLURM_STEP_NUM_TASKS", 1))
    if "SLURM_PROCID" in env and tasks > 1:
        nodes = int(env.get("SLURM_STEP_NUM_NODES", env.get("SLURM_NNODES", 1)))
        local = int(env.get("SLURM_LOCALID", 0)), -(-tasks // nodes)
        return Place(int(env["SLURM_PROCID"]), tasks, *local, meeting_point="slurm")
    return None


def as_placed(config: Config, place: Place | None) -> Config:
    """A launcher's numbers take the place of the config's, so that the run records the truth."""
    config = copy.deepcopy(config)
    if place is not None:
        devices = place.local_ranks if place.ranks % place.local_ranks == 0 else 1
        config["trainer"] |= {"devices": devices, "num_nodes": place.ranks // devices}
    return config


def ranks_to_start(config: Config, resumed: bool) -> int:
    """Without a launcher. A value that is no count is left for the settings' check to refuse."""
    accelerator, devices, nodes = (
        config["trainer"][key] for key in ("accelerator", "devices", "num_nodes")
    )
    if type(nodes) is not int or nodes < 1:
        return 1
    if nodes > 1 and not resumed:
        raise TsganError(
            f"trainer.num_nodes={nodes} needs a launcher that starts the ranks on each machine. "
            "Run the command under torchrun or srun, or set trainer.num_nodes=1."
        )
    if devices == "auto" and accelerator == "gpu":
        devices = max(1, _gpus())
    if type(devices) is not int or devices < 1:
        return 1
    if devices * nodes > 1:
        check_accelerator(accelerator, devices * nodes)
    return devices * nodes  # the ranks of several machines can be resumed on one


def check_accelerator(accelerator: str, wanted: int) -> None:
    if accelerator == "gpu" and _gpus() == 0:
        import torch

        cause = (
            "this PyTorch is built without CUDA"
            if torch.version.cuda is None
            else "no driver or card answers"
        )
        raise TsganError(
            f"A GPU was asked for, and none is available: {cause}. Use trainer=cpu, or "
            "trainer=mps on an Apple machine."
        )
    if accelerator == "gpu" and _gpus() < wanted:
        raise TsganError(
            f"{wanted} GPUs were asked for, and this machine has {_gpus()}. Lower trainer.devices."
        )
    if accelerator == "mps":
        import torch

        if not torch.backends.mps.is_available():
            raise TsganError(
                "Apple's GPU (MPS) was asked for, and is not available here. Use trainer=cpu."
            )
        if wanted > 1:
            raise TsganError("Apple's GPU (MPS) takes one rank. Set trainer.devices=1.")


def _gpus() -> int:
    import torch

    return torch.cuda.device_count()


def share_of_threads(processes: int) -> int:
    """The machine's cores, divided; and no more than OMP_NUM_THREADS, if that is set."""
    from joblib import cpu_count  # heeds containers' and Slurm's limits

    share = max(1, cpu_count(only_physical_cores=True) // processes)
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(share, int(limit)) if limit.isdigit() and int(limit) > 0 else share
