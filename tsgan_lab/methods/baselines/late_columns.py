"""Forecast a history whose columns end at different times.

A column that ends g rows early is g steps further from its last value than the marginals expect.
So its group is drawn again from g rows back, and conditioned on what the other columns have shown
since. A complete column keeps the values of the direct forecast, which has read those rows itself,
and takes only their order among the paths from the joint one.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History
from tsgan_lab.inference.known_cells import conditioned

# By two spans, or a day of hours, a forecast has most of its width. A longer gap is drawn across
# only for so many rows, since each span costs a pass for every path.
_MOST_SPANS, _LEAST_REACH = 2, 24
_PATHS_PER_KNOWN_CELL, _MOST_PATHS = 50, 1500  # of the ensemble that is conditioned
_CHUNK_FLOATS = 12_000_000  # of the paths' histories, as in `Predictor`

Draw = Callable[[History, int, int], Tensor]  # history, horizon, paths → as `Sampler.sample`


def rows_late(history: History) -> Tensor:
    """[batch, column]: the rows since each one's last value; 0 if it has none to go back to."""
    return history.mask.flip(1).byte().argmax(1)


def with_late_columns(
    direct: Tensor, history: History, draw: Draw, group_size: int, span: int
) -> Tensor:
    """`direct` [path, batch, step, column], with the groups that have a late column drawn again."""
    paths, batch, horizon, width = direct.shape
    context, groups = history.values.shape[1], width // group_size
    if history.mask[:, -1].all():
        return direct
    lateness = rows_late(history).view(batch, groups, group_size)
    reach = min(max(_LEAST_REACH, _MOST_SPANS * span), context // 2)
    back = lateness.amax(2).clamp(max=reach)
    result = direct.unflatten(3, (groups, group_size)).permute(1, 3, 2, 4, 0).clone()
    for rows in back[back > 0].unique().tolist():
        count = max(paths, min(_MOST_PATHS, _PATHS_PER_KNOWN_CELL * rows * (group_size - 1)))
        chunk_size = max(1, _CHUNK_FLOATS // (count * group_size * (context + horizon)))
        for chunk in (back == rows).nonzero().split(chunk_size):
            which = chunk[:, 0], chunk[:, 1]
            joint = _drawn_from_earlier(
                _groups_of(history, chunk, group_size), rows, horizon, count, draw
            )
            result[which] = _joined(joint[..., :paths], result[which], lateness[which] > 0)
    return result.permute(4, 0, 2, 1, 3).flatten(3)


def _groups_of(history: History, chunk: Tensor, size: int) -> History:
    """A history for each (batch entry, group) of `chunk`."""
    entry, group = chunk.T
    columns = group[:, None] * size + torch.arange(size, device=chunk.device)
    values, mask = (
        table[entry[:, None], :, columns].mT for table in (history.values, history.mask)
    )
    return replace(
        history,
        values=values,
        mask=mask,
        past=history.past[entry],
        origins=history.origins[entry],
        columns=columns if history.columns is None else history.columns[columns],
        members=None,
        purpose="conditioning" if size > 1 else history.purpose,
    )


def _drawn_from_earlier(
    history: History, rows: int, horizon: int, paths: int, draw: Draw
) -> Tensor:
    """[group, step, column, path]: from `rows` back, given the cells that were observed since."""
    values, mask, past = (
        table[:, :-rows] for table in (history.values, history.mask, history.past)
    )
    earlier = replace(history, values=values, mask=mask, past=past, origins=history.origins - rows)
    drawn = draw(earlier, rows + horizon, paths).permute(1, 2, 3, 0).contiguous()
    known = torch.full_like(drawn[..., 0], torch.nan)
    known[:, :rows] = history.values.where(history.mask, torch.nan)[:, -rows:]
    if not known.isnan().all():
        drawn = conditioned(drawn.flatten(1, 2), known.flatten(1)).view_as(drawn)
    return drawn[:, rows:]


def _joined(joint: Tensor, direct: Tensor, is_late: Tensor) -> Tensor:
    """Both are [group, step, column, path], and `is_late` is [group, column].

    The joint paths first take the order of the direct ones' means, and so keep their part in the
    shocks that other series share.
    """

    def mean_rank(paths: Tensor) -> Tensor:
        return paths.argsort(3).argsort(3).float().mean((1, 2), keepdim=True)

    order = mean_rank(joint).argsort(3).gather(3, mean_rank(direct).argsort(3).argsort(3))
    joint = joint.gather(3, order.expand_as(joint))
    reordered = direct.sort(3).values.gather(3, joint.argsort(3).argsort(3))
    return joint.where(is_late[:, None, :, None], reordered)
