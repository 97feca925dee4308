"""Give this process its device and its threads, and join it to the other ranks."""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta

import torch
import torch.distributed as dist
from threadpoolctl import threadpool_limits

from tsgan_lab import parallel
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.devices import count_gpus, find_device
from tsgan_lab.running.interrupts import hold_signals
from tsgan_lab.running.ranks.launchers import SLURM, Place, meeting_point
from tsgan_lab.running.ranks.placement import LostRank, check_accelerator, device_count, kind_of
from tsgan_lab.running.ranks.waiting import answering_signals
from tsgan_lab.running.settings import TrainerSettings

log = logging.getLogger(__name__)

Devices = int | str | list[int]

# A rank that dies closes its connections, which the others notice at once. This is for a rank
# that never starts, or whose machine drops off the network.
_TIMEOUT = timedelta(minutes=10)


def use_threads(count: int) -> None:
    threadpool_limits(count)  # NumPy's and SciPy's
    torch.set_num_threads(count)


def current_device(accelerator: str) -> torch.device:
    """The run's device, inside `joined` or `on_its_own`."""
    check_accelerator(accelerator, 1)
    return find_device(accelerator)


def keys_for(device: torch.device) -> dict[str, object]:
    """The `trainer` keys that train on `device`; on the CPU, if it is of another kind."""
    if device.type == "cuda":
        return {"accelerator": "gpu", "devices": [device.index], "num_nodes": 1}
    return {"accelerator": "mps" if device.type == "mps" else "cpu", "devices": 1, "num_nodes": 1}


@contextmanager
def on_its_own(settings: TrainerSettings) -> Iterator[None]:
    """Work on one device in the caller's program, whose ranks, threads and GPU stay as they are."""
    kind, devices = kind_of(settings.accelerator), settings.devices
    if device_count(devices) > 1 or settings.num_nodes != 1:
        raise TsganError("fit trains on one device. For several, use python -m tsgan_lab.train.")
    check_accelerator(kind, devices if isinstance(devices, list) else 1)
    with ExitStack() as stack:
        stack.enter_context(parallel.alone())
        if isinstance(devices, list):
            stack.enter_context(torch.cuda.device(devices[0]))
        if settings.threads is not None:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            stack.enter_context(threadpool_limits(settings.threads))
            torch.set_num_threads(settings.threads)
        yield


@contextmanager
def joined(place: Place, accelerator: str, devices: Devices = 1) -> Iterator[Place]:
    """Join the process group, and select this rank's GPU.

    The group outlives Lightning's loop, since the backtest is shared out too. Yields `place`, with
    the local ranks filled in if the launcher has not given them.
    """
    kind = kind_of(accelerator)
    counted = place.local_ranks if _shows_all_gpus(place) else 1
    check_accelerator(kind, devices if isinstance(devices, list) else counted)
    with ExitStack() as stack:
        if place.ranks > 1:
            stack.enter_context(_group(place, kind))
            place = place if place.neighbours_known else _among_neighbours(place)
        else:  # whatever group the process may be in is not this run's
            stack.enter_context(parallel.alone())
        if kind == "gpu":
            torch.cuda.set_device(_gpu_of(place, devices))
        yield place


def _shows_all_gpus(place: Place) -> bool:
    """False under Slurm and Kubernetes, which may show each rank only its own GPU."""
    return place.neighbours_known and place.meeting_point != SLURM


def _gpu_of(place: Place, devices: Devices) -> int:
    gpus = devices if isinstance(devices, list) else range(count_gpus())
    if len(gpus) == 1 and not _shows_all_gpus(place):
        return gpus[0]
    if place.local_rank >= len(gpus):
        raise TsganError(
            f"The launcher has started {max(place.local_rank + 1, place.local_ranks)} ranks on a "
            f"machine that gives them {len(gpus)} GPUs. Have it start one rank for each GPU."
        )
    return gpus[place.local_rank]


def _among_neighbours(place: Place) -> Place:
    machines = parallel.from_all_ranks(socket.gethostname())
    here = [rank for rank, name in enumerate(machines) if name == machines[place.rank]]
    local_rank = place.local_rank if "LOCAL_RANK" in os.environ else here.index(place.rank)
    return replace(place, local_rank=local_rank, local_ranks=len(here))


@contextmanager
def _group(place: Place, kind: str) -> Iterator[None]:
    if not dist.is_available():
        raise TsganError("This PyTorch is built for one process only. Set trainer.devices=1.")
    where = meeting_point(place)
    if sys.platform == "win32":  # its builds lack the library behind the default store
        os.environ.setdefault("USE_LIBUV", "0")
    # Scores are summed on the CPU, which NCCL cannot do. Windows has no NCCL at all.
    backend = "cpu:gloo,cuda:nccl" if kind == "gpu" and dist.is_nccl_available() else "gloo"
    try:
        with answering_signals(place.rank) as wait:
            log.info("Waiting for %d ranks%s", place.ranks, _why_so_many(place))
            hold_signals(True)  # from this thread, where torch would answer one with a C++ trace
            try:
                dist.init_process_group(backend, where, _TIMEOUT, place.ranks, place.rank)
            finally:
                hold_signals(False)
            wait.may_save = True
            yield
    except RuntimeError as error:
        if not isinstance(error, dist.DistError) and "gloo" not in str(error).lower():
            raise
        log.debug("The exchange between ranks failed", exc_info=True)
        cause = str(error).strip().partition("\n")[0][:300]
        raise LostRank(
            f"Rank {place.rank} lost touch with another rank, which may have died or never "
            f"started ({cause})."
        ) from None
    finally:
        if dist.is_initialized():
            dist.destroy_process_group()


def _why_so_many(place: Place) -> str:
    if place.meeting_point.startswith("file:"):
        return ""
    name = "WORLD_SIZE" if "WORLD_SIZE" in os.environ else "SLURM_STEP_NUM_TASKS"
    return f", as {name} says. If no others are starting, press Ctrl-C and unset it."
