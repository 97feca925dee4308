"""Make a collection's table fit to learn from, so that no part of a model shows one member.

In this order: members that resemble too few others are left out; values are clipped to what
several members reach; and rare levels of the attributes are replaced by the average level.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from tsgan_lab.data.pooling import POOL, common_levels, pooled_range
from tsgan_lab.methods.windowgan.numerics import group_means, observed_mean
from tsgan_lab.methods.windowgan.table import Table
from tsgan_lab.methods.windowgan.transform.lattice import FEW_VALUES, Lattice
from tsgan_lab.randomness import stream

MIN_MEMBERS = 2 * POOL  # with fewer, the highest five and the lowest five would overlap
_LONE_RATIO = 2.5
_MIN_REACH = 0.1  # sds; members this near to each other are alike, however alike the others are
_MAX_REFERENCE, _CHUNK = 4000, 2000  # members; these bound the time and the memory


def is_lone(table: Table, phases: Tensor) -> Tensor:
    """[member]: True if it is far from the others. `phases` [row] places each row in a profile.

    A member is described by its mean at each phase, its spread and its move size, in sds. Its reach
    is the distance to the fifth nearest member, itself included. As in the local outlier factor
    (Breunig et al. 2000), it is lone if that is several times the reach of this fifth member.
    """
    values, observed, members = table.relative_values, table.observed, table.members
    count, phase_count = table.member_count, int(phases.max()) + 1
    values = values - group_means(values, observed, phases, phase_count)[phases]
    spreads = group_means(values.square(), observed, members, count).sqrt()
    unit = torch.where(spreads > 0, spreads, torch.nan).nanmedian(0).values.nan_to_num(1.0)
    values, spreads = values / unit, spreads / unit
    pairs = observed & observed.roll(1, 0) & table.has_previous[:, None]
    moves = group_means((values - values.roll(1, 0)).abs(), pairs, members, count)
    profiles = group_means(values, observed, members * phase_count + phases, count * phase_count)
    points = torch.cat([profiles.view(count, -1) / phase_count**0.5, spreads, moves], 1)

    reference = torch.randperm(count, generator=stream(0))[:_MAX_REFERENCE]
    found = [torch.cdist(some, points[reference]).kthvalue(POOL) for some in points.split(_CHUNK)]
    reach, fifth = (torch.cat(part) for part in zip(*found, strict=True))
    usual = reach[reference[fifth]].maximum(reach.median()).clamp(min=_MIN_REACH)
    return reach > _LONE_RATIO * usual


def pooled_values(table: Table, phases: Tensor) -> Table:
    """The table, with each value clipped to the `pooled_range` of its column at its phase.

    A phase that too few members reach becomes a gap. In a column of few values, only those that
    too few members have become gaps, since a rare state would otherwise be clipped away.
    """
    values, observed = table.values.clone(), table.observed.clone()
    lattice, members, phase_of = Lattice(), table.members.numpy(), phases.numpy()
    lattice.fit(values, observed)
    relative = torch.where(observed, table.relative_values, torch.nan)
    for column, cells in enumerate(relative.T.numpy()):
        own = values[:, column].where(observed[:, column], torch.nan).numpy()
        if len(np.unique(own[~np.isnan(own)])) <= FEW_VALUES:
            observed[:, column] = torch.from_numpy(np.isin(own, common_levels(own, members)))
            continue
        for phase in np.unique(phase_of):
            rows = np.flatnonzero((phase_of == phase) & ~np.isnan(cells))
            if len(np.unique(members[rows])) < POOL:
                observed[rows, column] = False
                continue
            clipped = cells[rows].clip(*pooled_range(cells[rows], members[rows]))
            rows, clipped = rows[clipped != cells[rows]], clipped[clipped != cells[rows]]
            values[rows, column] = torch.from_numpy(clipped) * table.sizes[rows, column]
    lattice.snap(values)
    # As in `Table.of`, a column without any value is drawn as a constant.
    values = torch.where(observed, values, observed_mean(values, observed, 0))
    return replace(table, values=values, observed=observed | ~observed.any(0))


def pooled_inputs(table: Table) -> Table:
    """The table, with its attributes and its covariates pooled."""
    attributes = table.attributes[table.ages == 0]  # [member, feature]
    everywhere = torch.ones_like(attributes, dtype=torch.bool)
    for levels in table.levels[table.ages == 0].T:
        # This attribute's own features are those that flag exactly one of its levels.
        by_level = group_means(attributes, everywhere, levels, int(levels.max()) + 1)
        own = (by_level[levels] == attributes).all(0) & (by_level.abs().sum(0) == 1)
        is_rare = (levels.bincount() < POOL)[levels, None]
        attributes = torch.where(is_rare & own, observed_mean(attributes, ~is_rare, 0), attributes)
    attributes = clipped(attributes, torch.arange(len(attributes)))[table.members]
    covariates = clipped(table.covariates, table.members)
    return replace(table, attributes=attributes, covariates=covariates)


def clipped(values: Tensor, members: Tensor) -> Tensor:
    """Values [row, column], within each column's `pooled_range`."""
    ranges = [pooled_range(column, members.numpy()) for column in values.T.numpy()]
    return values.clamp(*values.new_tensor(ranges).view(-1, 2).T)
