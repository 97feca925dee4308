"""Mixed precision: the losses are computed in 16 bits, and the weights stay in 32."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import torch

from tsgan_lab.errors import TsganError, choices

Precision = Literal["32-true", "bf16-mixed", "16-mixed"]

_SPELLINGS: dict[str, Precision] = {
    "32": "32-true",
    "32-true": "32-true",
    "bf16": "bf16-mixed",
    "bf16-mixed": "bf16-mixed",
    "16": "16-mixed",
    "16-mixed": "16-mixed",
}


def check_precision(wanted: object) -> Precision:
    if str(wanted) not in _SPELLINGS:
        raise TsganError(
            f"trainer.precision={wanted} is not allowed: weights are kept in 32 bits, and losses "
            f"may be computed in 16. {choices(str(wanted), set(_SPELLINGS.values()))}"
        )
    return _SPELLINGS[str(wanted)]


def narrow_type(precision: Precision, device: torch.device) -> torch.dtype | None:
    """The dtype for autocast, or None. As in Lightning, 16-mixed on a CPU means bf16-mixed."""
    if precision == "32-true":
        return None
    return torch.float16 if precision == "16-mixed" and device.type != "cpu" else torch.bfloat16


@contextmanager
def mixed(dtype: torch.dtype, device: torch.device) -> Iterator[None]:
    """Autocast to `dtype`."""
    # oneDNN's LSTM fails on a CPU without 16-bit instructions.
    onednn: Any = torch.backends.mkldnn
    before = onednn.enabled
    usable = before and device.type == "cpu" and onednn.is_available()
    onednn.enabled = usable and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    try:
        # The cache would reuse a weight that was cast under no_grad where a gradient is needed.
        with torch.autocast(device.type, dtype, cache_enabled=False):
            yield
    finally:
        onednn.enabled = before
