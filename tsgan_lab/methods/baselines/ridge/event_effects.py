"""Special days that nobody named: the effects of the codes in `data/events.py`."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsgan_lab.data.events import NO_EVENT

_LEAST_T_STATISTIC = 3.0  # by which an event must stand out; there are hundreds of candidates
_LEAST_OCCURRENCES = 3
_SD_OVER_MAD = 1.48  # of a Gaussian
_NEIGHBOUR_CYCLES = (-3, -2, -1, 1, 2, 3)
_NEIGHBOUR_DAYS = (-10, -8, -6, -4, -2, 2, 4, 6, 8, 10)
_KIND_STRIDE = 2**40  # above every code


class EventEffects(nn.Module):
    """e(t) = Σ over the kinds of code of that code's effect.

    An effect is the code's mean residual, shrunk by √(1 − 3² / t²), where t is that mean's t
    statistic; or 0, if |t| < 3. A kind counts only if it predicts each occurrence from the others
    better than no effect does.
    """

    keys: Tensor  # [event], rising: kind × stride + code
    effects: Tensor  # [event, column]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("keys", torch.zeros(0, dtype=torch.long))
        self.register_buffer("effects", torch.zeros(0))

    def forward(self, codes: Tensor) -> Tensor | float:
        """[row, kind] → [row, column]."""
        if len(self.keys) == 0:
            return 0.0
        keys = codes + _KIND_STRIDE * torch.arange(codes.shape[1], device=codes.device)
        places = torch.searchsorted(self.keys, keys).clamp_(max=len(self.keys) - 1)
        found = zip(places.T, (self.keys[places] == keys).T, strict=True)
        return sum(self.effects[place] * is_event[:, None] for place, is_event in found)

    def fit(self, codes: Tensor, residuals: Tensor, cycle: int) -> Tensor:
        """Returns each day's effect [day, column] as estimated without that day.

        Args:
            codes: [day, kind], in order of time. For longer steps, a "day" is a row.
            residuals: [day, column], with NaN for gaps.
            cycle: The days after which the usual pattern repeats, or 0.
        """
        residuals = _less_neighbours(residuals, cycle * torch.tensor(_NEIGHBOUR_CYCLES))
        residuals = _less_neighbours(residuals, torch.tensor(_NEIGHBOUR_DAYS))
        noise = (_SD_OVER_MAD * residuals.abs().nanmedian(0).values).square()
        observed, residuals = ~residuals.isnan(), residuals.nan_to_num()
        kinds = [kind.unique(return_inverse=True) for kind in codes.T]
        held_out, fitted = torch.zeros(2, len(kinds), *residuals.shape)
        effects = [residuals[:0]] * len(kinds)
        for number in [*range(len(kinds))] * 2:  # two rounds of backfitting, since kinds overlap
            distinct, code_of_day = kinds[number]
            counted = observed & (codes[:, number, None] != NO_EVENT)
            rest = (residuals - fitted.sum(0) + fitted[number]) * counted
            own = torch.stack([counted.float(), rest, rest.square()])
            sums = own.new_zeros(3, len(distinct), rest.shape[1]).index_add_(1, code_of_day, own)
            from_others = _shrunk_mean(sums[:, code_of_day] - own, noise, _LEAST_OCCURRENCES - 1)
            helps = ((rest.abs() - (rest - from_others).abs()) * counted).sum(0) > 0
            effects[number] = _shrunk_mean(sums, noise, _LEAST_OCCURRENCES) * helps
            fitted[number] = effects[number][code_of_day]
            held_out[number] = from_others * helps
        keys = torch.cat([each + _KIND_STRIDE * n for n, (each, _) in enumerate(kinds)])
        is_event = torch.cat(effects).any(1)
        self.keys, self.effects = keys[is_event], torch.cat(effects)[is_event]
        return held_out.sum(0)


def _shrunk_mean(sums: Tensor, noise: Tensor, least_count: int) -> Tensor:
    """From the count, the sum and the sum of squares. A variance is never taken below `noise`."""
    count, total, squares = sums
    mean = total / count.clamp(min=1)
    variance = ((squares - total * mean) / (count - 1).clamp(min=1)).maximum(noise)
    share = 1 - _LEAST_T_STATISTIC**2 * variance / (count * mean.square())
    return mean * share.nan_to_num(0).clamp(min=0).sqrt() * (count >= least_count)


def _less_neighbours(table: Tensor, offsets: Tensor) -> Tensor:
    """Each row of `table` less the median of the rows at these `offsets` from it."""
    reach = int(offsets.max())
    if reach == 0:
        return table
    padded = pad(table, (0, 0, reach, reach), value=torch.nan)
    around = padded[torch.arange(len(table))[:, None] + reach + offsets]
    return table - (around.nanmedian(1).values - (-around).nanmedian(1).values) / 2
