"""Columns that follow others: copies, and columns that stay just above or below, as High does.

A follower y is modelled by a gap g ≥ 0, so that no draw breaks the order. With `floor` the highest
of the columns below it and `ceiling` the lowest of those above,

    g = y − floor,   g = ceiling − y,   or, if it has both,   g = (y − floor) / (ceiling − floor).
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from tsgan_lab.data.schema.detection import ordered_pairs
from tsgan_lab.methods.windowgan.numerics import FittedBuffers

_MIN_ROWS = 50
# Among more columns, orders are mostly chance, so none is sought. The value rules do not make up
# for that, since they seek orders among at most 16 columns.
_MAX_COLUMNS = 64
_MAX_SD_RATIO = 0.6  # a gap that varies this much less than its columns is simpler to model
_MAX_LOW_GAP = 0.25  # a gap that never comes this near to zero is not held by the order


class Order(FittedBuffers):
    followers: Tensor  # [follower]: columns, in the order in which they are rebuilt
    floors: Tensor  # [follower, column]: True for the columns that it is never below
    ceilings: Tensor  # [follower, column]: True for the columns that it is never above

    def fit(self, values: Tensor, observed: Tensor) -> None:
        columns = values.shape[1]
        is_above = _tight_orders(values, observed)
        is_copy = (is_above & is_above.T).tril().any(1)  # of an earlier column
        relations = (is_above | is_above.T)[:, ~is_copy].sum(1)
        placed = torch.zeros(columns, dtype=torch.bool)
        followers, floors, ceilings = [], [], []
        # Columns with few relations lead, so Open and Close precede High and Low. Copies come last.
        for column in (relations + columns * is_copy).argsort(stable=True).tolist():
            below, above = is_above[column] & placed, is_above[:, column] & placed
            if is_copy[column]:
                below = above = below & above
            if below.any() or above.any():
                followers.append(column)
                floors.append(below)
                ceilings.append(above)
            placed[column] = True
        self.followers = torch.tensor(followers, dtype=torch.long)
        self.floors, self.ceilings = (
            torch.stack(masks) if masks else is_above[:0].clone() for masks in (floors, ceilings)
        )

    def groups(self, columns: int) -> Tensor:
        """[column]: a label that the columns which bound one another share."""
        labels = torch.arange(columns)
        for column, floors, ceilings in self._each_follower():
            labels[torch.isin(labels, labels[floors | ceilings])] = int(labels[column])
        return labels

    def gaps(self, values: Tensor, observed: Tensor) -> tuple[Tensor, Tensor]:
        """Values […, column] with each follower replaced by its gap, and which cells are known."""
        gaps, known = values.clone(), observed.clone()
        for column, floors, ceilings in self._each_follower():
            origin, unit = _origin_and_unit(values, floors, ceilings)
            gap = (values[..., column] - origin) / unit
            gaps[..., column] = gap.nan_to_num(0, 0, 0).clamp(min=0)
            known[..., column] &= observed[..., floors | ceilings].all(-1)
        return gaps, known

    def rebuild(self, gaps: Tensor) -> Tensor:
        """The inverse of `gaps`."""
        values = gaps.clone()
        for column, floors, ceilings in self._each_follower():
            origin, unit = _origin_and_unit(values, floors, ceilings)
            gap = gaps[..., column].clamp(0, 1 if floors.any() and ceilings.any() else None)
            values[..., column] = origin + unit * gap
        return values

    def enforce(self, values: Tensor) -> None:
        """Clip followers in place, where rounding or a stuck value has broken the order."""
        for column, floors, ceilings in self._each_follower():
            values[..., column] = values[..., column].clamp(*_bounds(values, floors, ceilings))

    def _each_follower(self) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        return zip(self.followers, self.floors, self.ceilings, strict=True)


def _tight_orders(values: Tensor, observed: Tensor) -> Tensor:
    """[upper, lower]: True if the one column stays just above the other, or equals it."""
    is_above = torch.zeros(values.shape[1], values.shape[1], dtype=torch.bool)
    with_gaps = torch.where(observed, values, torch.nan).numpy()
    for pair in ordered_pairs(with_gaps, max_columns=_MAX_COLUMNS):
        is_above[pair.upper, pair.lower] = pair.values.shape[1] >= _MIN_ROWS and pair.is_tight(
            max_sd_ratio=_MAX_SD_RATIO, max_low_gap=_MAX_LOW_GAP
        )
    return is_above


def _bounds(
    values: Tensor, floors: Tensor, ceilings: Tensor
) -> tuple[Tensor | None, Tensor | None]:
    floor = values[..., floors].amax(-1) if floors.any() else None
    return floor, values[..., ceilings].amin(-1) if ceilings.any() else None


def _origin_and_unit(
    values: Tensor, floors: Tensor, ceilings: Tensor
) -> tuple[Tensor, Tensor | float]:
    """The terms of follower = origin + unit · gap."""
    floor, ceiling = _bounds(values, floors, ceilings)
    if floor is not None:
        return floor, 1.0 if ceiling is None else ceiling - floor
    assert ceiling is not None
    return ceiling, -1.0
