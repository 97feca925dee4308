"""Spells in which a column sticks at its last value, or sits at exactly zero amid other values."""

import math

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import Tables, group_means, seen_mean
from tsgan_lab.randomness import uniform

STUCK, ZERO = 0, 1
_LEAST_SHARE = 0.001
_MOST = 0.7  # of the columns, from which a spell counts as the whole row's
_CHANCE = 1e-3  # a run of repeats that rounding would give less often than this is a spell
_DOUBT = 5.0  # rows' worth of the whole table's chance to stay that each regime's is given


def find_spells(
    values: Tensor, seen: Tensor, follows: Tensor, steps: Tensor, tied: Tensor
) -> Tensor:
    """[row, kind, column]. Cells that are `tied` at a bound are left to the quantiles."""
    free = seen & ~tied
    zero = (values == 0) & free
    neighbours = (values != 0) & (values.abs() < 1.5 * steps) & seen
    outage = (zero.sum(1, keepdim=True) > _MOST * values.shape[1]) & (values.shape[1] > 1)
    zero &= outage | ((zero & ~outage).sum(0) > 2 * neighbours.sum(0))
    moves = values.diff(dim=0, prepend=values[:1]).abs()
    pairs = free & seen.roll(1, 0) & follows[:, None] & ~zero
    repeats = (moves == 0) & pairs
    # Rounding alone gives about as many repeats as moves of one step in either direction.
    by_chance = seen_mean((moves < 1.5 * steps).float(), pairs & ~repeats, 0).clamp(1e-9, 0.95)
    lengths = _run_so_far(repeats) + _run_so_far(repeats.flip(0)).flip(0) - 1
    stuck = repeats & (lengths * by_chance.log() < math.log(_CHANCE))
    resting = stuck & (values == 0)
    spells = torch.stack([stuck & ~resting, zero | resting | resting.roll(-1, 0)], 1)
    return spells & (spells.sum(0) > _LEAST_SHARE * seen.sum(0))


class Spells(Tables):
    """For each kind, one two-state Markov chain for whole rows, and one for each column."""

    prone: Tensor  # [kind, column]
    rates: Tensor  # [2, regime, kind × (column + 1)]: the chance to be on, if off and if on before

    def fit(self, spells: Tensor, seen: Tensor, regimes: Tensor, count: int) -> None:
        """From spells [piece, row, kind, column], and which rows [piece, row] are there."""
        self.prone = spells.any(0).any(0)
        prone = self.prone.sum(1, keepdim=True)
        whole = (spells.sum(-1, keepdim=True) > _MOST * prone) & (prone > 1)
        on = torch.cat([spells, whole], -1).flatten(2)
        counted = torch.cat([~whole.expand_as(spells), torch.ones_like(whole)], -1).flatten(2)
        counted = counted[:, 1:] & counted[:, :-1] & (seen[:, 1:] & seen[:, :-1])[..., None]
        groups = regimes[:, None].expand(counted.shape[:2])
        now, before = on[:, 1:].float(), on[:, :-1] & counted
        stay = group_means(now, before, groups, count, _DOUBT, seen_mean(now, before, (0, 1)))
        stay = stay.clamp(max=1 - 0.25 / counted.shape[1])
        # From the regime's share, which a count of the beginnings would miss where spells are long.
        share = group_means(now, counted, groups, count).clamp(max=0.9999)
        begin = (share * (1 - stay) / (1 - share)).clamp(max=1)
        self.rates = torch.stack([begin, (1 - begin * (1 - share) / share).nan_to_num(0.0)])

    def impose(self, values: Tensor, regimes: Tensor, rng: torch.Generator) -> None:
        """Draw spells into values [path, step, column]; `regimes` is [path, step]."""
        if not self.prone.any():
            return
        used = self.rates[0].amax(0) > 0
        rates, (paths, steps, columns) = self.rates[..., used], values.shape
        begin, stay = rates[:, regimes[:, 0]]
        chance = begin / (begin + 1 - stay).clamp(min=1e-9)
        chains = values.new_zeros(paths, len(used), dtype=torch.bool)
        for step, draws in enumerate(uniform((steps, *chance.shape), values, rng)):
            chains[:, used] = on = draws < chance
            begin, stay = rates[:, regimes[:, step]]
            chance = torch.where(on, stay, begin)
            own, whole = chains.view(paths, 2, -1).split([columns, 1], -1)
            spell = own | whole & self.prone
            row = torch.where(spell[:, STUCK], values[:, max(0, step - 1)], values[:, step])
            values[:, step] = row.masked_fill(spell[:, ZERO], 0.0)


def _run_so_far(flags: Tensor) -> Tensor:
    rows = torch.arange(1, len(flags) + 1)[:, None]
    return rows - torch.where(flags, 0, rows).cummax(0).values
