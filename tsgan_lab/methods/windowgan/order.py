"""Columns that follow others: copies, and ones that stay just above or below, as High does."""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import Tables

_LEAST_ROWS = 50
_MOST_COLUMNS = 64  # among more, orders are mostly chance, and the frame's value rules hold them
_CLOSE = 0.6  # a gap's sd over the smaller column's, below which the gap is the simpler quantity
_TOUCHING = 0.25  # a gap's 1 % quantile over its median, below which the order binds


class Order(Tables):
    """Rewrites each follower as its gap to the columns that bound it, or its place between them."""

    followers: Tensor  # [follower], in the order in which they are rebuilt
    above: Tensor  # [follower, column]: it is never below these
    below: Tensor  # [follower, column]: it is never above these

    def fit(self, values: Tensor, seen: Tensor) -> None:
        columns = values.shape[1]
        over = torch.zeros(columns, columns, dtype=torch.bool)
        if columns <= _MOST_COLUMNS:
            for upper in range(columns):
                holds = ((values[:, upper, None] >= values) | ~seen | ~seen[:, upper, None]).all(0)
                for lower in holds.nonzero()[:, 0].tolist():
                    both = values[seen[:, upper] & seen[:, lower]]
                    over[upper, lower] = upper != lower and _binds(both[:, upper], both[:, lower])
        copies = (over & over.T).tril().any(1)
        related = (over | over.T)[:, ~copies].sum(1)
        placed = torch.zeros(columns, dtype=torch.bool)
        followers, above, below = [], [], []
        # Columns with few relations lead: Open and Close before High and Low.
        for column in (related + columns * copies).argsort(stable=True).tolist():
            floors, ceilings = over[column] & placed, over[:, column] & placed
            if copies[column]:
                floors = ceilings = floors & ceilings
            if floors.any() or ceilings.any():
                followers.append(column)
                above.append(floors)
                below.append(ceilings)
            placed[column] = True
        self.followers = torch.tensor(followers, dtype=torch.long)
        self.above, self.below = (
            torch.stack(rows) if rows else over[:0].clone() for rows in (above, below)
        )

    def groups(self, columns: int) -> Tensor:
        """[column]: a number that the columns which bound one another share."""
        group = torch.arange(columns)
        for column, bounds in zip(self.followers, self.above | self.below, strict=True):
            group[torch.isin(group, group[bounds])] = int(group[column])
        return group

    def gaps(self, values: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        gaps, known = values.clone(), seen.clone()
        for column, above, below in zip(self.followers, self.above, self.below, strict=True):
            origin, unit = _ruler(values, above, below)
            gaps[..., column] = (
                ((values[..., column] - origin) / unit).nan_to_num(0, 0, 0).clamp(min=0)
            )
            known[..., column] &= seen[..., above | below].all(-1)
        return gaps, known

    def rebuild(self, gaps: Tensor) -> Tensor:
        values = gaps.clone()
        for column, above, below in zip(self.followers, self.above, self.below, strict=True):
            origin, unit = _ruler(values, above, below)
            gap = gaps[..., column].clamp(0, 1 if above.any() and below.any() else None)
            values[..., column] = origin + unit * gap
        return values

    def enforce(self, values: Tensor) -> None:
        """Mend, in place, what rounding or a stuck value has broken."""
        for column, above, below in zip(self.followers, self.above, self.below, strict=True):
            values[..., column] = values[..., column].clamp(*_bounds(values, above, below))


def _bounds(values: Tensor, above: Tensor, below: Tensor) -> tuple[Tensor | None, Tensor | None]:
    floor = values[..., above].amax(-1) if above.any() else None
    return floor, values[..., below].amin(-1) if below.any() else None


def _ruler(values: Tensor, above: Tensor, below: Tensor) -> tuple[Tensor, Tensor | float]:
    """Where a follower's gap is counted from, and in what unit."""
    floor, ceiling = _bounds(values, above, below)
    if floor is not None:
        return floor, 1.0 if ceiling is None else ceiling - floor
    assert ceiling is not None
    return ceiling, -1.0


def _binds(upper: Tensor, lower: Tensor) -> bool:
    if len(upper) < _LEAST_ROWS or upper.std() == 0 or lower.std() == 0:
        return False
    gaps = (upper - lower)[(upper != 0) | (lower != 0)].sort().values
    touching = gaps[len(gaps) // 100] <= _TOUCHING * gaps[len(gaps) // 2]
    return bool(touching and gaps.std() < _CLOSE * min(upper.std(), lower.std()))
