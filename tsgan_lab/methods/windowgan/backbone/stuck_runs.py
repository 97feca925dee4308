"""Runs in which a column sticks at its last value, or at exactly zero amid other values.

Their cells are no targets of the later fits or of the losses, though they enter the transform and
the state. A draw gets its runs from two-state Markov chains, independently of its values.
"""

import math

import torch
from torch import Tensor

from tsgan_lab.data.schema.detection import excess_zeros
from tsgan_lab.data.windows import last_true
from tsgan_lab.methods.windowgan.numerics import (
    FittedBuffers,
    group_means,
    observed_mean,
)
from tsgan_lab.methods.windowgan.table import Table
from tsgan_lab.randomness import uniform

STUCK, ZERO = KINDS = (0, 1)
_MIN_SHARE = 0.001  # of a column's cells; rarer runs are ignored
_WHOLE_ROW_SHARE = 0.7  # a run in more than this share of the columns is one of the whole row
_ONE_TICK = 1.5  # ticks: a distance below this is at most one tick, whatever the rounding
_ZERO_RATIO = 2  # zeros are runs if they outnumber the values one tick away by this factor
_MAX_CHANCE = 1e-3  # repeats are a run if rounding would give so many less often than this
_MAX_REPEAT_CHANCE = 0.95  # of one repeat by rounding, so that a long enough run always counts
_STAY_PRIOR_COUNT = 5.0  # shrinks a regime's chance that a run goes on to the whole table's
_MIN_ENDS = 0.25  # in a segment's body; this caps the mean length of a run at four bodies


def find_stuck_runs(table: Table, ticks: Tensor, explained: Tensor) -> Tensor:
    """[row, kind, column]: True for the cells in a run of each kind.

    Args:
        table: The training rows.
        ticks: [column], 0 for a continuous one.
        explained: [row, column], True for ties that the value transform draws by itself.
    """
    values, observed, columns = table.values, table.observed, len(ticks)
    candidates = observed & ~explained
    zero = (values == 0) & candidates
    outage = (zero.sum(1, keepdim=True) > _WHOLE_ROW_SHARE * columns) & (columns > 1)
    counted = (zero & ~outage) | (observed & (values != 0))
    inflated = [
        excess_zeros(cells[mask].numpy(), ratio=_ZERO_RATIO, within=float(_ONE_TICK * tick)) > 0
        for cells, mask, tick in zip(values.T, counted.T, ticks, strict=True)
    ]
    zero &= outage | torch.tensor(inflated)

    moves = values.diff(dim=0, prepend=values[:1]).abs()
    pairs = candidates & observed.roll(1, 0) & table.has_previous[:, None] & ~zero
    repeats = (moves == 0) & pairs
    # Rounding alone gives about as many repeats as moves of one tick in either direction.
    by_rounding = observed_mean((moves < _ONE_TICK * ticks).float(), pairs & ~repeats, 0)
    by_rounding = by_rounding.clamp(1e-9, _MAX_REPEAT_CHANCE)
    lengths = _length_so_far(repeats) + _length_so_far(repeats.flip(0)).flip(0) - 1
    stuck = repeats & (lengths * by_rounding.log() < math.log(_MAX_CHANCE))
    at_zero = stuck & (values == 0)  # with the zero before them, these count as a run of zeros
    by_kind = {STUCK: stuck & ~at_zero, ZERO: zero | at_zero | at_zero.roll(-1, 0)}
    runs = torch.stack([by_kind[kind] for kind in KINDS], 1)
    return runs & (runs.sum(0) > _MIN_SHARE * observed.sum(0))


class StuckRuns(FittedBuffers):
    """For each kind of run, one chain for each column and one more for whole rows."""

    prone: Tensor  # [kind, column]: True if the column has such runs
    # [2, regime, chain]: P(a run begins), and P(it goes on). Chains are [kind, column + 1], flat.
    rates: Tensor

    def fit(self, runs: Tensor, inside: Tensor, regimes: Tensor, regime_count: int) -> None:
        """Fit to runs [segment, row, kind, column]. `inside` [segment, row] marks real rows."""
        self.prone = runs.any(0).any(0)
        prone = self.prone.sum(1, keepdim=True)
        whole_row = (runs.sum(-1, keepdim=True) > _WHOLE_ROW_SHARE * prone) & (prone > 1)
        on = torch.cat([runs, whole_row], -1).flatten(2)  # [segment, row, chain]
        # A column's own chain is hidden while the whole row's is on.
        visible = torch.cat([~whole_row.expand_as(runs), torch.ones_like(whole_row)], -1).flatten(2)
        pairs = visible[:, 1:] & visible[:, :-1] & (inside[:, 1:] & inside[:, :-1])[..., None]
        groups = regimes[:, None].expand(pairs.shape[:2])
        is_on, was_on = on[:, 1:].float(), on[:, :-1] & pairs
        pooled = observed_mean(is_on, was_on, (0, 1))
        stay = group_means(is_on, was_on, groups, regime_count, _STAY_PRIOR_COUNT, pooled)
        stay = stay.clamp(max=1 - _MIN_ENDS / pairs.shape[1])
        # share · (1 − stay) = (1 − share) · begin keeps the regime's share of rows in runs. A count
        # of the beginnings would miss that where runs are long.
        share = group_means(is_on, pairs, groups, regime_count).clamp(max=0.9999)
        begin = (share * (1 - stay) / (1 - share)).clamp(max=1)
        stay = (1 - begin * (1 - share) / share).nan_to_num(0.0)
        self.rates = torch.stack([begin, stay])

    def impose(self, values: Tensor, regimes: Tensor, rng: torch.Generator) -> None:
        """Draw runs into values [path, step, column], in place. `regimes` is [path, step]."""
        if not self.prone.any():
            return
        begin, _ = self.rates
        used = begin.amax(0) > 0
        rates, (paths, steps, columns) = self.rates[..., used], values.shape
        begin, stay = rates[:, regimes[:, 0]]
        chance = begin / (begin + 1 - stay).clamp(min=1e-9)  # the stationary share
        chains = values.new_zeros(paths, len(used), dtype=torch.bool)
        for step, draws in enumerate(uniform((steps, *chance.shape), values, rng)):
            chains[:, used] = on = draws < chance
            begin, stay = rates[:, regimes[:, step]]
            chance = torch.where(on, stay, begin)
            own, whole_row = chains.view(paths, len(KINDS), -1).split([columns, 1], -1)
            runs = own | whole_row & self.prone
            row = torch.where(runs[:, STUCK], values[:, max(0, step - 1)], values[:, step])
            values[:, step] = row.masked_fill(runs[:, ZERO], 0.0)


def _length_so_far(flags: Tensor) -> Tensor:
    """[row, column]: how many rows in a row have been True, up to and including each."""
    return torch.arange(len(flags))[:, None] - last_true(~flags)
