"""Names for the entries along a tensor's feature axis."""

from collections.abc import Mapping
from itertools import accumulate

import torch
from torch import Tensor


class Layout:
    """Named blocks of features, in the order that stored weights rely on.

    Examples:
        >>> layout = Layout({"lags": 3, "intercept": 1})
        >>> layout.width, layout["intercept"]
        (4, slice(3, 4, None))
    """

    def __init__(self, widths: Mapping[str, int]) -> None:
        self.width = sum(widths.values())
        stops = accumulate(widths.values())
        self._slices = {
            name: slice(stop - width, stop)
            for (name, width), stop in zip(widths.items(), stops, strict=True)
        }

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def indices(self, *names: str) -> list[int]:
        return [index for name in names for index in range(self.width)[self[name]]]

    def concatenate(self, blocks: Mapping[str, Tensor]) -> Tensor:
        """Blocks [instance, its width] → [instance, feature]."""
        return torch.cat([blocks[name] for name in self._slices], 1)

    def stack(self, features: Mapping[str, Tensor]) -> Tensor:
        """Single features [instance, lead] → [feature, instance, lead]."""
        return torch.stack([features[name] for name in self._slices])
