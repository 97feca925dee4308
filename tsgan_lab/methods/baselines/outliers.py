"""Rows that a forecast should not believe: sentinels, lone outliers, and a jump that may be one.

Every table is [series, row], oldest first, with NaN for gaps. `adjusted` is a series without its
seasonal profile, so a peak that the calendar or a covariate explains is no outlier.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsgan_lab.data.windows import fill_forward

# A jump is a change of over 4 times the 90th percentile of the changes, in the most volatile block
# of rows. For Gaussian noise that is about 11 sds.
_JUMP, _BLOCK, _BLOCK_RANK = 4.0, 120, 12
_NEIGHBOURS = 5  # on either side; their median ignores a run of up to 2 more outliers
_MOST_OUTLIERS, _ROWS_PER_OUTLIER = 8, 200  # more spikes than 8 + rows / 200 belong to the series
_UNCLEAR_ROWS = 4  # after a jump; once more rows have stayed, it is a break
_RECORD_MARGIN = 1.5  # a last change is in doubt only if it is this many times any before it


def outlier_chances(values: Tensor, adjusted: Tensor, seasons: list[int]) -> Tensor:
    """1 for each sentinel and lone outlier, under 1 for the rows since an unclear jump, else 0."""
    found = sentinels(values)
    lone, unclear = _lone_outliers(adjusted.masked_fill(found, torch.nan), seasons)
    chances = (found | lone).float()
    if len(some := unclear.nonzero()[:, 0]):
        kept = values[some].masked_fill(chances[some] > 0, torch.nan)
        chances[some] += _chance_of_no_break(kept, unclear[some, None])
    return chances


def sentinels(values: Tensor) -> Tensor:
    """True for a code such as −999 or 9999.9 that lies apart from all other values."""
    found = torch.zeros_like(values, dtype=torch.bool)
    for sign in (1, -1):
        extreme = (sign * values).nan_to_num(-torch.inf).amax(1, keepdim=True)
        # 999, 999.9 and 999.99 fall one last digit short of a power of ten, of 100 at least.
        ones = torch.stack([extreme.abs() + step for step in (1, 0.1, 0.01)]).log10()
        all_nines = ((ones - ones.round()).abs() < 1e-6).any(0) & (ones[0] > 1.99)
        if len(some := all_nines.nonzero()[:, 0]):
            signed, extreme = sign * values[some], extreme[some]
            rest = signed.where(signed < extreme, torch.nan)
            high, low = rest.nan_to_num(-torch.inf).amax(1), rest.nan_to_num(torch.inf).amin(1)
            apart = (extreme[:, 0] > high + (high - low) / 2) | ((sign < 0) & (high <= 0))
            found[some] |= (signed == extreme) & (apart & (high > low))[:, None]
    return found


def _lone_outliers(adjusted: Tensor, seasons: list[int]) -> tuple[Tensor, Tensor]:
    """Find short runs that a series jumps to and back from, and a last jump that it has not.

    A spike that recurs a season earlier or later is no outlier, and neither are frequent ones.

    Returns:
        True for each outlier; and [series] the number of rows since an unclear last jump, or 0.
    """
    found = torch.zeros_like(adjusted, dtype=torch.bool)
    unclear = adjusted.new_zeros(len(adjusted), dtype=torch.long)
    if adjusted.shape[1] < 2 * _BLOCK_RANK:
        return found, unclear
    changes = _changes(adjusted)
    blocks = pad(changes, (-changes.shape[1] % _BLOCK, 0)).unflatten(1, (-1, _BLOCK))
    # Ranking is slow, so series whose largest change is plainly no jump are left out first.
    suspect = changes.amax(1) > 1.5 * _JUMP * blocks.mean(2).amax(1)
    suspect &= (~adjusted.isnan()).sum(1) >= 2 * _BLOCK_RANK  # a short history comes padded
    rank = min(_BLOCK_RANK, changes.shape[1] // 10 + 4)
    limit = _JUMP * blocks[suspect].topk(rank, sorted=False).values.amin(2).amax(1, keepdim=True)
    jumps = (changes[suspect].amax(1) > limit[:, 0]) & (limit[:, 0] > 0)
    some, limit = suspect.nonzero()[jumps, 0], limit[jumps]
    if len(some) == 0:
        return found, unclear

    table = adjusted[some]
    for _ in range(2):  # one outlier can hide its neighbour, which a second pass then finds
        spikes = _spikes(table)
        rank = min(table.shape[1], _MOST_OUTLIERS + table.shape[1] // _ROWS_PER_OUTLIER)
        usual_spike = spikes.abs().topk(rank).values[:, -1:]
        lone = spikes.abs() > limit.maximum(_JUMP * usual_spike)
        for season in seasons:
            around = pad(spikes, (season, season))
            for other in (around[:, : -2 * season], around[:, 2 * season :]):
                lone &= other / spikes < 1 / _JUMP
        table = table.masked_fill(lone, torch.nan)
    found[some] = table.isnan() & ~adjusted[some].isnan()

    earlier, latest = _changes(table).tensor_split([-_UNCLEAR_ROWS], 1)
    size, place = latest.max(1)
    in_doubt = size > limit[:, 0].maximum(_RECORD_MARGIN * earlier.amax(1))
    unclear[some] = (_UNCLEAR_ROWS - place) * in_doubt
    return found, unclear


def _chance_of_no_break(values: Tensor, unclear: Tensor) -> Tensor:
    """For the last `unclear` [series, 1] rows, the chance that they are errors; else 0.

    It is 0.8, 0.6, 0.4 and 0.2 after 1 to 4 rows. Where their size exceeds twice the largest before
    them, the odds of a break are divided by the square of that ratio, since a series seldom grows a
    hundredfold overnight.
    """
    is_new = torch.arange(values.shape[1], 0, -1, device=values.device) <= unclear
    sizes = values.abs().nan_to_num()
    before, since = ((sizes * rows).amax(1, keepdim=True) for rows in (~is_new, is_new))
    plausibility = (2 * before / since).nan_to_num(1).clamp(max=1).square()
    odds = plausibility * unclear / (_UNCLEAR_ROWS + 1 - unclear)
    return (is_new & ~values.isnan()) / (1 + odds)


def _changes(table: Tensor) -> Tensor:
    """|x(t) − the last value before it|; 0 in the gaps and at the first value."""
    if not table.isnan().any():
        return pad(table.diff(dim=1).abs_(), (1, 0))
    begun = (~table.isnan()).cumsum(1)[:, :-1] > 0
    return pad(fill_forward(table.T).T.diff(dim=1).abs_() * begun, (1, 0))


def _spikes(table: Tensor) -> Tensor:
    """How far each row lies beyond both the rows before it and those after it; else 0."""
    padded = pad(table, (_NEIGHBOURS, _NEIGHBOURS), value=torch.nan)
    medians = padded.unfold(1, _NEIGHBOURS, 1).nanmedian(2).values
    before, after = medians[:, : -_NEIGHBOURS - 1], medians[:, _NEIGHBOURS + 1 :]
    before = before.where(~before.isnan(), after)
    return (table - table.clamp(before.minimum(after), before.maximum(after))).nan_to_num(0)
