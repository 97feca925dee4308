"""Give this process its device and its threads, and join it to the other ranks."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import torch
import torch.distributed as dist
from pytorch_lightning.plugins.environments import SLURMEnvironment
from threadpoolctl import threadpool_limits

from tsgan_lab.running.ranks.placement import LostRank, Place, check_accelerator

log = logging.getLogger(__name__)

# A rank that dies closes its connections, which the others notice at once. This is for a rank
# that never starts, or whose machine drops off the network.
_PATIENCE = timedelta(minutes=10)


def use_threads(count: int) -> None:
    threadpool_limits(count)  # NumPy's and SciPy's
    torch.set_num_threads(count)


@contextmanager
def joined(place: Place, accelerator: str) -> Iterator[None]:
    """The group outlives Lightning's loop, since the backtest is shared out too."""
    # Slurm may show each task only its own GPU.
    bound = place.meeting_point == "slurm" and torch.cuda.device_count() == 1
    check_accelerator(accelerator, 1 if bound else place.local_ranks)
    if accelerator == "gpu":
        torch.cuda.set_device(0 if bound else place.local_rank)
    if place.ranks == 1:
        yield
        return
    try:
        log.info("Waiting for %d ranks", place.ranks)
        dist.init_process_group(
            # Scores are summed on the CPU, which NCCL cannot do.
            "cpu:gloo,cuda:nccl" if accelerator == "gpu" else "gloo",
            _meeting_point(place),
            _PATIENCE,
            place.ranks,
            place.rank,
        )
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


def _meeting_point(place: Place) -> str:
    if place.meeting_point != "slurm":
        return place.meeting_point
    env = os.environ
    nodes = env.get("SLURM_STEP_NODELIST", env.get("SLURM_NODELIST", "127.0.0.1"))
    env.setdefault("MASTER_ADDR", SLURMEnvironment.resolve_root_node_address(nodes))
    # Jobs that share a machine need ports of their own.
    env.setdefault("MASTER_PORT", str(15000 + int(env.get("SLURM_JOB_ID", 0)) % 10000))
    return "env://"
