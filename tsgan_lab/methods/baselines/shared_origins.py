"""Origins that several members of a collection have in common. Any other table is one member."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tsgan_lab.data.windows import Series
from tsgan_lab.randomness import stream


def times_of(series: Series) -> Tensor:
    """[row]: each row's place on the members' common time axis."""
    return torch.arange(len(series)) if series.times is None else series.times


def end_of(series: Series) -> int:
    """The place on that axis after the last row."""
    return int(times_of(series).max()) + 1


@dataclass(frozen=True)
class SharedOrigins:
    members: Tensor  # [member]: a sample of them
    rows: Tensor  # [origin, member]; it lies outside a member that has no row at that time
    groups: Tensor  # [member, text attribute], as in `Members`

    @classmethod
    def of(
        cls, series: Series, times: Tensor, most_members: int, sizes: Tensor | None = None
    ) -> "SharedOrigins":
        """With `sizes` [member], the larger members are the likelier to be chosen."""
        first_rows, _ = series.members()
        members = sample_of(len(first_rows), most_members, sizes)
        first_rows = first_rows[members]
        rows = times[:, None] - times_of(series)[first_rows] + first_rows
        groups = members.new_zeros(1, 0) if series.groups is None else series.groups[first_rows]
        return cls(members, rows, groups)


def sample_of(count: int, most: int, sizes: Tensor | None = None) -> Tensor:
    """A fixed random choice of at most so many of range(count), in proportion to any `sizes`."""
    if sizes is None:
        return torch.randperm(count, generator=stream(0))[:most].sort().values
    return sizes.clamp(min=1e-20).multinomial(min(count, most), generator=stream(0)).sort().values
