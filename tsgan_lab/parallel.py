"""Collective operations over the ranks of a job. A single process is rank 0 of 1."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from tsgan_lab.errors import TsganError

Result = TypeVar("Result")

_alone = ContextVar("alone", default=False)


@contextmanager
def alone() -> Iterator[None]:
    """Act as a single process inside the block, even if the caller has set up a process group.

    The other ranks of that group have work of their own, and would never join a collective call.
    """
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def _in_process_group() -> bool:
    return dist.is_available() and dist.is_initialized() and not _alone.get()


def rank() -> int:
    return dist.get_rank() if _in_process_group() else 0


def world_size() -> int:
    return dist.get_world_size() if _in_process_group() else 1


def average_over_ranks(tensors: list[Tensor]) -> None:
    """Replace each tensor by its mean over the ranks, in place and in one exchange."""
    if world_size() == 1 or not tensors:
        return
    flat = torch.cat([tensor.flatten() for tensor in tensors])
    dist.all_reduce(flat)
    flat /= world_size()
    for tensor, mean in zip(tensors, flat.split([t.numel() for t in tensors]), strict=True):
        tensor.copy_(mean.view_as(tensor))


def largest_over_ranks(number: int) -> int:
    if world_size() == 1:
        return number
    shared = torch.tensor(number)
    dist.all_reduce(shared, dist.ReduceOp.MAX)
    return int(shared)


def from_all_ranks(value: Result) -> list[Result]:
    """Gather each rank's `value`, in the order of the ranks."""
    values = [value] * world_size()
    if world_size() > 1:
        dist.all_gather_object(values, value)
    return values


def same_on_all_ranks(value: object) -> bool:
    return all(other == value for other in from_all_ranks(value))


def from_rank_zero(work: Callable[[], Result]) -> Result:
    """Run `work` on rank 0 only. Every rank returns its result, or raises its expected error."""
    if world_size() == 1:
        return work()
    outcome: list[Any] = [None, None]
    if rank() == 0:
        try:
            outcome = [work(), None]
        except (TsganError, OSError) as error:
            outcome = [None, error]
    dist.broadcast_object_list(outcome, src=0)
    result, failure = outcome
    if failure is not None:
        raise failure
    return result
