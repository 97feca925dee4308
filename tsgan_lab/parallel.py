"""Where this process stands among the ranks of a job. Alone, it is rank 0 of 1."""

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
    """Ignore the process group. It is the caller's, whose other ranks have work of their own."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def _joined() -> bool:
    return dist.is_available() and dist.is_initialized() and not _alone.get()


def rank() -> int:
    return dist.get_rank() if _joined() else 0


def world_size() -> int:
    return dist.get_world_size() if _joined() else 1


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
    values = [value] * world_size()
    if world_size() > 1:
        dist.all_gather_object(values, value)
    return values


def same_on_all_ranks(value: object) -> bool:
    return all(other == value for other in from_all_ranks(value))


def from_rank_zero(work: Callable[[], Result]) -> Result:
    """Rank 0 alone does the work. Every rank gets its result, or its refusal."""
    if world_size() == 1:
        return work()
    outcome: list[Any] = [None, None]
    if rank() == 0:
        try:
            outcome[0] = work()
        except (TsganError, OSError) as error:
            outcome[1] = error
    dist.broadcast_object_list(outcome, src=0)
    if outcome[1] is not None:
        raise outcome[1]
    return outcome[0]
