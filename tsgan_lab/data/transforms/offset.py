"""Leave the values in their own units, but for an offset at which float32 would lose the moves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

# Float32 keeps about 7 digits, so at this ratio of level to range about 4 describe the moves.
_MAX_LEVEL_TO_RANGE = 1000.0
_MIN_OBSERVED = 16  # with fewer values a column is left unchanged; chosen by trial


@TRANSFORMS.register("offset")
class Offset(Transform):
    """Subtracts the middle of a column's range, only where float32 would lose its moves."""

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        low, high = np.nanmin(train.values, 0), np.nanmax(train.values, 0)
        middle = (low + high) / 2
        enough = (~np.isnan(train.values)).sum(0) >= _MIN_OBSERVED
        needs_offset = enough & (high > low) & (np.abs(middle) > _MAX_LEVEL_TO_RANGE * (high - low))
        self.fitted = {"offset": np.where(needs_offset, middle, 0.0)}

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values - self.fitted["offset"]

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        offset = self.fitted["offset"]
        return samples + offset if offset.any() else samples


@TRANSFORMS.register("shared_offset")
class SharedOffset(Transform):
    """As `offset`, for models that draw new members: all members of a collection share it.

    Args:
        by: The offset of each of a member's columns. `with_shared_offsets` finds them. They are a
            setting and not `fitted`, since transforms are fitted again for other members.
    """

    def __init__(self, by: Sequence[float] = (0.0,)) -> None:
        super().__init__()
        self.by = np.array(by)

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        pass

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values - np.resize(self.by, rows.values.shape[-1])

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return samples + np.resize(self.by, samples.shape[-1])


def with_shared_offsets(
    transforms: Sequence[Mapping[str, Any]], ranges: np.ndarray
) -> Sequence[Mapping[str, Any]]:
    """`transforms`, with a leading `shared_offset` filled in, or left out if no column needs it.

    An offset is a round number below the column, so it keeps ticks and tells no extreme. Columns
    at about the same level get the same one, which keeps their order.

    Args:
        transforms: As in `model.transforms`.
        ranges: [2, member, column]: the lowest and the highest training values.
    """
    if not transforms or transforms[0] != {"name": "shared_offset"}:
        return transforms
    offsets: list[float] = []
    for low, high in zip(ranges[0].min(0), ranges[1].max(0), strict=True):
        reach = _MAX_LEVEL_TO_RANGE * (high - low) or np.inf
        unit = 10 ** np.ceil(np.log10(high - low or 1))
        candidates = [0.0, *offsets, float(np.floor(low / unit - 1) * unit)]
        offsets.append(next(offset for offset in candidates if abs(low - offset) <= reach))
    filled = [{**transforms[0], "by": offsets}] if any(offsets) else []
    return [*filled, *transforms[1:]]
