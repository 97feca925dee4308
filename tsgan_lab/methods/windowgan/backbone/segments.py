"""Overlapping stretches of the training rows, each of which is assigned to one regime.

A block is at least a window long. A segment is three blocks, and one starts at every block:

    | lead-in: warms up the state | spans start here | spans may end here |
                                  |------------- the body ---------------|

The backbone is fitted on the bodies. No span leaves its segment, and so its regime.
"""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.numerics import observed_mean
from tsgan_lab.methods.windowgan.table import Table

SEGMENTS_PER_REGIME = 5  # on average, at least
DISJOINT_LAG = 2  # the bodies of segments this far apart do not overlap
_BLOCKS = 3
# A table whose segments would hold more cells is sampled. Narrow ones count as this many columns.
_MAX_CELLS, _MIN_COLUMNS = 3_000_000, 4
_SAMPLED_RUN = 16  # segments are sampled in runs, since regime changes are learnt from neighbours


@dataclass(frozen=True)
class Segments:
    """The training data of the networks, as the fitted backbone sees it."""

    residuals: Tensor  # [segment, row, column]
    shocks: Tensor  # [segment, row, column]; 0 where not observed
    states: Tensor  # [segment, row, state]: the autoregression's, before each row
    observed: Tensor  # [segment, row, column]: True for the cells that may enter a loss
    phases: Tensor  # [segment, row]
    table_rows: Tensor  # [segment, row]: as `cut_segments` gives them
    regimes: Tensor  # [segment]

    @property
    def block(self) -> int:
        return self.table_rows.shape[1] // _BLOCKS

    def to(self, device: torch.device) -> "Segments":
        return Segments(*(getattr(self, field.name).to(device) for field in fields(self)))


def cut_segments(table: Table, block: int, by_age: bool, rng: torch.Generator) -> Tensor:
    """[segment, row]: the table's rows in each segment, and −1 beyond the ends of its member.

    With `by_age`, each member has one segment, whose body starts at its first row.
    """
    ages, lengths = table.ages, table.members.bincount()[table.members]
    starts_body = ages == 0
    if not by_age:
        starts_body |= (ages % block == 0) & (ages + block < lengths)
    starts = (starts_body & (lengths > 1)).nonzero()[:, 0]
    cells = _BLOCKS * block * max(table.values.shape[1], _MIN_COLUMNS)
    limit = max(SEGMENTS_PER_REGIME, _MAX_CELLS // cells)
    if len(starts) > limit:
        runs = torch.arange(len(starts)) // min(_SAMPLED_RUN, limit)
        chosen = torch.randperm(int(runs.max()) + 1, generator=rng)[: max(1, limit // _SAMPLED_RUN)]
        starts = starts[torch.isin(runs, chosen)]
    offsets = torch.arange(_BLOCKS * block) - block
    row_ages = ages[starts, None] + offsets
    in_member = (row_ages >= 0) & (row_ages < lengths[starts, None])
    return torch.where(in_member, starts[:, None] + offsets, -1)


def mean_square_change(values: Tensor, members: Tensor, lag: int) -> Tensor:
    """[column]: of values [segment, column], between one member's segments `lag` apart."""
    same_member = (members[lag:] == members[:-lag])[:, None]
    return observed_mean((values[lag:] - values[:-lag]).square(), same_member, 0)
