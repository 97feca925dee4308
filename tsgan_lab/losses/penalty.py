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
    """(‖∇ score‖ - 1)² at a random point between each real and fake example.

    The last `axes` axes make one example; `score` and the result keep only the others.
    """
    with _without_autocast(real.device.type), _twice_differentiable():
        share = uniform((*real.shape[:-axes], *[1] * axes), real, rng)
        between = torch.lerp(real, fake, share).detach().requires_grad_()
        (gradient,) = torch.autograd.grad(score(between).sum(), between, create_graph=True)
        return (gradient.flatten(-axes).norm(dim=-1) - 1) ** 2


@contextmanager
def _twice_differentiable() -> Iterator[None]:
    """cuDNN's recurrent layers and fused attention have no second derivative."""
    # Not `cudnn.flags`: it reads the TF32 switch, which raises once `fp32_precision` has been set.
    before, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        with sdpa_kernel(SDPBackend.MATH):
            yield
    finally:
        torch.backends.cudnn.enabled = before


@contextmanager
def _without_autocast(device: str) -> Iterator[None]:
    """The norm's distance from 1 is about as small as the rounding of a 16-bit float."""
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        with torch.autocast(device, enabled=False), _Widening():
            yield
    else:
        yield


class _Widening(TorchFunctionMode):
    """Reaches also the 16-bit tensors that `score` closes over, such as an encoded history."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        def widen(tensor: Tensor) -> Tensor:
            return tensor.float() if tensor.dtype in (torch.float16, torch.bfloat16) else tensor

        args, kwargs = tree_map_only(Tensor, widen, (args, kwargs or {}))
        return func(*args, **kwargs)
