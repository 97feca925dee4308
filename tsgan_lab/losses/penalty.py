"""The gradient penalty of Gulrajani et al. 2017."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

from tsgan_lab.randomness import uniform


def gradient_penalty(
    score: Callable[[Tensor], Tensor], real: Tensor, fake: Tensor, axes: int, rng: torch.Generator
) -> Tensor:
    """(‖∇ score(x)‖ - 1)² at x = real + ε (fake - real), with one ε ~ U(0, 1) for each example.

    The last `axes` axes make one example; `score` and the result keep only the others.
    """
    with for_penalty(real.device):
        share = uniform((*real.shape[:-axes], *[1] * axes), real, rng)
        between = torch.lerp(real, fake, share).detach().requires_grad_()
        (gradient,) = torch.autograd.grad(score(between).sum(), between, create_graph=True)
        return (gradient.flatten(-axes).norm(dim=-1) - 1) ** 2


@contextmanager
def for_penalty(device: torch.device) -> Iterator[None]:
    """Run a critic whose gradient is penalised: in float32, and with a second derivative."""
    with _without_autocast(device.type), _twice_differentiable():
        yield


@contextmanager
def _twice_differentiable() -> Iterator[None]:
    """Turn off cuDNN's recurrent layers and fused attention, which have no second derivative."""
    # Not `cudnn.flags`: it reads the TF32 switch, which raises once `fp32_precision` has been set.
    before, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        with sdpa_kernel(SDPBackend.MATH):
            yield
    finally:
        torch.backends.cudnn.enabled = before


@contextmanager
def _without_autocast(device: str) -> Iterator[None]:
    """Compute in float32: the norm's distance from 1 is about as small as 16-bit rounding error."""
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        with torch.autocast(device, enabled=False), _CastToFloat32():
            yield
    else:
        yield


class _CastToFloat32(TorchFunctionMode):
    """Casts 16-bit arguments to float32, also those that `score` closes over, such as a state."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        def widen(tensor: Tensor) -> Tensor:
            return tensor.float() if tensor.dtype in (torch.float16, torch.bfloat16) else tensor

        args, kwargs = tree_map_only(Tensor, widen, (args, kwargs or {}))
        return func(*args, **kwargs)
