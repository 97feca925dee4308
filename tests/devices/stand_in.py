"""Two GPUs that are not there.

Tensors stay on the CPU, with a mark on their storage, and report `cuda` as their device. So the
product takes its GPU branches, and computes what it would on the CPU. Whatever CUDA or Apple's
GPU would refuse raises a `Misplaced`. Backward passes are torch's own, and go unchecked.
"""

import re
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

CPU = torch.device("cpu")
_Generator = torch.Generator
# They read only the shape or the type of their other tensors, or copy between devices.
_MIXING = {"copy_", "expand_as", "reshape_as", "view_as", "__set__", "backward", "grad"}
_MIXING |= {"_has_compatible_shallow_copy_type", "_parse_to"}
_MOVING = {"to", "cpu", "cuda", "type_as"}
_RECURRENT = {"lstm", "gru", "rnn_tanh", "rnn_relu"}
# Apple's GPU has no kernel for these in torch 2.6, the oldest that we support. They are the likely
# ones among the operators for which its wheel has an `ATen/ops/*_cpu_dispatch.h` and no
# `*_mps_dispatch.h`, with the functions that call those.
_NOT_ON_APPLE = re.compile(
    r"(linalg_)?(cholesky.*|eig.*|svd.*|qr|solve|solve_ex|lstsq|pinv|det|slogdet|matrix_exp)"
    r"|(special_)?(ndtri|log_ndtr|erfcx?|entr|zeta|xlog1py|sinc|i0e|i1e|gammaincc?)"
    r"|cummax|cummin|logcumsumexp|nanmedian|kthvalue|mode|index_copy|index_reduce|take|put"
    r"|pdist|logdet|logspace|frexp|heaviside|gcd|lcm|vdot|angle"
    r"|poisson|binomial|cauchy|geometric|log_normal|standard_gamma|sample_dirichlet"
)


class Misplaced(BaseException):
    """No `Exception`, so that code which guards against failures cannot hide it."""


@contextmanager
def stand_in_gpus():
    mode = _StandIn()

    @contextmanager
    def using(device):
        before = mode.current
        mode.choose(device)
        yield
        mode.current = before

    class Generator(_Generator):
        def __new__(cls, device="cpu"):
            generator = super().__new__(cls)
            generator.home = mode.named(device)
            return generator

        device = property(lambda self: self.home)

    cuda = {
        "device_count": lambda: 2,
        "current_device": lambda: mode.current,
        "set_device": mode.choose,
        "device": using,
        "manual_seed": lambda seed: None,
        "get_rng_state": lambda device: None,
        "set_rng_state": lambda state, device: None,
    }
    with ExitStack() as stack:
        stack.enter_context(patch.multiple(torch.cuda, **cuda))
        stack.enter_context(patch.object(torch, "Generator", Generator))
        stack.enter_context(patch("torch.distributed.is_nccl_available", lambda: False))
        stack.enter_context(patch.dict("os.environ"))  # Lightning sets CUDA's variables
        yield stack.enter_context(mode)


class _StandIn(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.current = 0

    def choose(self, device):
        self.current = device if isinstance(device, int) else self.named(device).index

    def named(self, device):
        device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
        return torch.device("cuda", self.current) if device == torch.device("cuda") else device

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = func.__name__, dict(kwargs or {})
        if name == "__get__" and func.__self__ is Tensor.device:
            return _home(args[0])
        if name in _MOVING:
            return self._move(name, *args, **kwargs)
        if name == "_parse_to":
            return func(*args, **kwargs)
        tensors = list(_tensors([*args, *kwargs.values()]))
        home = _common_home(name, args, tensors)
        if kwargs.get("device") is not None:
            home, kwargs["device"] = self.named(kwargs["device"]), CPU
            if name == "as_tensor":
                tensor = func(*args, **kwargs)
                return _converted(tensor, tensor.dtype, home)
        generator = kwargs.get("generator")
        if generator is not None and generator.device.type != home.type:
            raise Misplaced(f"{name} draws on {home} from a generator on {generator.device}")
        if home != CPU and name in ("numpy", "__array__"):
            raise Misplaced(f"NumPy cannot read a tensor on {home}")
        if home != CPU and _NOT_ON_APPLE.fullmatch(name.strip("_")):
            raise Misplaced(f"Apple's GPU has no kernel for {name}")
        result = func(*args, **kwargs)
        if home != CPU:
            for tensor in _tensors([result]):
                _mark(tensor, home)
            if name in _RECURRENT:
                _as_cudnn(result[0], training=args[6])
        return result

    def _move(self, name, tensor, *args, **kwargs):
        if name in ("cpu", "cuda"):
            return _converted(tensor, tensor.dtype, self.named(name))
        if args and isinstance(args[0], Tensor):
            return _converted(tensor, args[0].dtype, _home(args[0]))
        copy = kwargs.pop("copy", False)
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        home = _home(tensor) if device is None else self.named(device)
        return _converted(tensor, dtype or tensor.dtype, home, copy)


def _home(tensor):
    return getattr(tensor.untyped_storage(), "home", CPU)


def _mark(tensor, home):
    if tensor.dtype in (torch.float64, torch.complex128):
        raise Misplaced("Apple's GPU has no float64")
    tensor.untyped_storage().home = home


def _converted(tensor, dtype, home, copy=False):
    tensor = tensor.to(dtype, copy=copy or _home(tensor) != home)
    if home != CPU:
        _mark(tensor, home)
    return tensor


def _tensors(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


def _common_home(name, args, tensors):
    homes = [_home(tensor) for tensor in tensors]
    if len(set(homes)) <= 1 or name in _MIXING:
        return homes[0] if homes else CPU
    if name in ("__getitem__", "__setitem__"):
        # An index may stay on the CPU, and a plain slice is assigned by a copy.
        indices = {_home(index) for index in _tensors([args[1]])}
        values = {_home(value) for value in _tensors(args[2:]) if value.dim() and indices}
        if indices <= {homes[0], CPU} and values <= {homes[0]}:
            return homes[0]
    else:
        # A single number may stay there too, unless it is joined to others or written to.
        writes = name.startswith("__i") if name.startswith("__") else name.endswith("_")
        counted = {
            home
            for n, (home, tensor) in enumerate(zip(homes, tensors, strict=True))
            if home != CPU or tensor.dim() or name in ("stack", "cat") or (writes and n == 0)
        }
        if len(counted) == 1:
            return counted.pop()
    raise Misplaced(f"{name} mixes {' and '.join(sorted(set(map(str, homes))))}")


def _as_cudnn(output, training):
    def check(gradient):
        if not training:
            raise Misplaced("cuDNN's recurrent layers have no derivative in eval mode")
        if torch.is_grad_enabled():
            raise Misplaced("cuDNN's recurrent layers have no second derivative")

    if output.requires_grad and torch.backends.cudnn.enabled:
        output.register_hook(check)
