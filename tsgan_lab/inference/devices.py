"""Resolve a device's name, and check that the device exists. Torch is imported only on demand."""

import re
from typing import TYPE_CHECKING, Union

from tsgan_lab.errors import TsganError

if TYPE_CHECKING:
    import torch

Device = Union[str, "torch.device"]


def find_device(name: Device) -> "torch.device":
    """Resolve `cpu`, `gpu`, `cuda`, `cuda:1`, `mps`, `auto`, or any other name that torch knows."""
    import torch

    found = re.fullmatch(r"(cpu|gpu|cuda|mps|auto)(?::(\d+))?", str(name))
    if found is None:
        try:  # another vendor's device, such as xpu
            torch.zeros(1, device=name).cpu()
        except Exception:  # each kind of device has an error of its own
            raise TsganError(
                f"There is no device {name!r} to draw on. Choose cpu, gpu, cuda:1, mps or auto."
            ) from None
        return torch.device(name)
    kind = best_kind() if found[1] == "auto" else found[1].replace("cuda", "gpu")
    check_present(kind, "device=")
    if kind != "gpu":
        return torch.device("mps", 0) if kind == "mps" else torch.device("cpu")
    number = torch.cuda.current_device() if found[2] is None else int(found[2])
    if number >= count_gpus():
        raise TsganError(
            f"There is no {name}: this machine has {count_gpus()} GPUs, numbered from 0. "
            "Name one of them, such as device=cuda:0."
        )
    return torch.device("cuda", number)


def count_gpus() -> int:
    import torch

    return torch.cuda.device_count()


def best_kind() -> str:
    """The kind of device that `auto` means: `gpu` if there is one, else `mps`, else `cpu`."""
    import torch

    return "gpu" if count_gpus() else "mps" if torch.backends.mps.is_available() else "cpu"


def check_present(kind: str, key: str) -> None:
    """Refuse a `kind` of device that this machine lacks.

    `key`, such as "device=", is the setting that the message tells the user to change.
    """
    if kind not in ("gpu", "mps"):
        return
    import torch

    if kind == "gpu" and count_gpus() == 0:
        cause = (
            "this PyTorch is built without CUDA"
            if torch.version.cuda is None
            else "no driver or card answers, or CUDA_VISIBLE_DEVICES hides them"
        )
        raise TsganError(
            f"A GPU was asked for, and none is available: {cause}. Use {key}cpu, or {key}mps on "
            "an Apple machine."
        )
    if kind == "mps" and not torch.backends.mps.is_available():
        raise TsganError(
            f"Apple's GPU (MPS) was asked for, and is not available here. Use {key}cpu."
        )
