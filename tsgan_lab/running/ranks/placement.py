"""How many ranks a run needs, and which devices and how many threads they get."""

import copy
import os
from typing import Any

from tsgan_lab.errors import TsganError
from tsgan_lab.inference.devices import best_kind, check_present, count_gpus
from tsgan_lab.running.config import Config
from tsgan_lab.running.ranks.launchers import Place


class LostRank(TsganError):
    """Contact with another rank is lost. That rank's own error is the one to report."""


def as_placed(config: Config, place: Place | None) -> Config:
    """The config with the launcher's numbers of devices and nodes, which the run then stores."""
    config = copy.deepcopy(config)
    if place is not None:
        here = place.local_ranks if place.ranks % place.local_ranks == 0 else 1
        listed = config["trainer"]["devices"]
        if isinstance(listed, list) and place.neighbours_known and len(listed) != place.local_ranks:
            raise TsganError(
                f"trainer.devices={spelled(listed)} lists {len(listed)} GPUs, and the launcher has "
                f"started {place.local_ranks} ranks on this machine. List one for each, or leave "
                "it out."
            )
        devices = listed if isinstance(listed, list) else here
        nodes = max(1, place.ranks // device_count(devices))
        config["trainer"] |= {"devices": devices, "num_nodes": nodes}
    return config


def ranks_to_start(config: Config, resumed: bool, gpus: int | None = None) -> int:
    """How many ranks to start on this machine, when no launcher has started them.

    `gpus` is how many the run may use, by default all that are visible. An invalid count is left
    for `Settings.of` to refuse.
    """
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
    accelerator = "gpu" if gpus else kind_of(accelerator)
    if devices == "auto" and accelerator == "gpu":
        devices = count_gpus()
    ranks = device_count(devices) * nodes  # the ranks of several machines can be resumed on one
    if isinstance(devices, list) and nodes > 1:
        raise TsganError(
            f"The run had {ranks} ranks on {nodes} machines, and lists the GPUs of one. Resume it "
            f"under its launcher, or add trainer.devices={ranks} trainer.num_nodes=1."
        )
    if ranks > 1 or isinstance(devices, list):
        check_accelerator(accelerator, devices if isinstance(devices, list) else ranks, gpus)
    return ranks


def device_count(devices: object) -> int:
    count = len(devices) if isinstance(devices, list) else devices
    return count if type(count) is int and count > 0 else 1


def kind_of(accelerator: str) -> str:
    return best_kind() if accelerator == "auto" else accelerator


def check_accelerator(accelerator: str, wanted: int | list[Any], gpus: int | None = None) -> None:
    """`wanted` is a number of devices, or a list of GPUs."""
    kind = kind_of(accelerator)
    if not gpus:
        check_present(kind, "trainer=")
    if kind == "gpu":
        gpus = gpus or count_gpus()
    if isinstance(wanted, list):
        _check_list(wanted, gpus or 0)
    elif kind == "gpu" and (gpus or 0) < wanted:
        raise TsganError(
            f"{wanted} GPUs were asked for, and this machine has {gpus}. Lower trainer.devices."
        )
    elif kind == "mps" and wanted > 1:
        raise TsganError("Apple's GPU (MPS) takes one rank. Set trainer.devices=1.")


def _check_list(listed: list[Any], gpus: int) -> None:
    typed = f"trainer.devices={spelled(listed)}"
    if gpus == 0:
        raise TsganError(
            f"{typed} lists CUDA GPUs, and the run uses none. Add trainer=gpu, or give a number "
            f"of ranks, such as trainer.devices={device_count(listed)}."
        )
    known = [each for each in listed if type(each) is int and 0 <= each < gpus]
    if not listed or len(set(known)) < len(listed):
        raise TsganError(
            f"{typed} cannot be used: this machine has {gpus} GPUs, numbered from 0 among those "
            "that CUDA_VISIBLE_DEVICES shows. List one or more of them, each once."
        )


def spelled(listed: list[Any]) -> str:
    return f"[{','.join(map(str, listed))}]"


def share_of_threads(processes: int) -> int:
    """The machine's cores, divided; and no more than OMP_NUM_THREADS, if that is set."""
    from joblib import cpu_count  # heeds containers' and Slurm's limits

    share = max(1, cpu_count(only_physical_cores=True) // processes)
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(share, int(limit)) if limit.isdigit() and int(limit) > 0 else share
