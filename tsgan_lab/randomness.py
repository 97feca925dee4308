"""Private random streams, so that results depend on the seed and never on the caller's state."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

# Held by whichever thread borrows what the whole process shares: torch's global random stream,
# Hydra's singleton, or the number of threads.
PROCESS_STATE = threading.RLock()
# The functions by which our networks, and torch's layers, initialise their weights.
_RANDOM_FUNCTIONS = {"uniform_", "normal_", "kaiming_uniform_", "rand", "randn", "randperm"}


def derive_seed(*keys: int) -> int:
    """One well-mixed seed from several numbers, such as (seed, rank, step)."""
    # SeedSequence ignores trailing zeros, so the count of keys is mixed in too.
    return int(np.random.SeedSequence([len(keys), *keys]).generate_state(1, np.uint64)[0] >> 1)


def stream(*keys: int, device: torch.device | str = "cpu") -> torch.Generator:
    """A new random generator on `device`, seeded by `keys`."""
    return torch.Generator(device).manual_seed(derive_seed(*keys))


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's global CPU stream, which initialises weights, and put it back afterwards."""
    with PROCESS_STATE, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(derive_seed(seed))
        yield


class PrivateInitialisation(TorchFunctionMode):
    """As `seeded(0)`, for this thread alone: weights are initialised from a private stream.

    So it neither waits for another thread's training, nor disturbs that thread's draws.
    """

    def __init__(self) -> None:
        super().__init__()
        self.rng = stream(0)

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if getattr(func, "__name__", "") in _RANDOM_FUNCTIONS and kwargs.get("generator") is None:
            kwargs = {**kwargs, "generator": self.rng}
        return func(*args, **kwargs)


@contextmanager
def preserved_streams(device: torch.device) -> Iterator[None]:
    """Restore the global random state of the CPU and of `device` when the block ends."""
    kind, numbers = ("cuda", []) if device.type == "cpu" else (device.type, [device.index or 0])
    with PROCESS_STATE, torch.random.fork_rng(numbers, device_type=kind):
        yield


def normal(shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    """Draw standard normal noise from `rng`, which may be on another device than the data.

    Args:
        shape: The size of the result.
        like: A tensor whose dtype and device the result takes.
        rng: The generator to draw from. Torch's global random state is not used.

    Returns:
        Independent N(0, 1) values.

    Examples:
        >>> normal((100, 8), torch.zeros(1), torch.Generator().manual_seed(0)).shape
        torch.Size([100, 8])
    """
    return torch.randn(*shape, generator=rng, device=rng.device, dtype=like.dtype).to(like.device)


def uniform(shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    """As `normal`, but uniform on [0, 1)."""
    return torch.rand(*shape, generator=rng, device=rng.device, dtype=like.dtype).to(like.device)


def integers(high: int, shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    """Uniform integers in [0, high), on the device of `like`."""
    return torch.randint(high, tuple(shape), generator=rng, device=rng.device).to(like.device)
