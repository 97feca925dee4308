"""Move the paths of many series towards a forecast of their total.

A change that all series share is lost in the noise of each, so each follows it slowly, and their
sum lags. In the total it stands out. So a ridge of its own forecasts the total, and every path of
series i moves by the same amount:

    x[i] += w · (the total's median − the mean of Σ x) · cov(x[i], Σ x) / var(Σ x)

The sum then moves by the share w of the disagreement, and keeps its spread. A series moves little,
and not at all if it has nothing in common with the rest. This is minimum-trace reconciliation
(Wickramasuriya, Athanasopoulos and Hyndman 2019) with a fixed weight.
"""

from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.methods.baselines.ridge.marginals import RidgeMarginals
from tsgan_lab.methods.baselines.shared_origins import times_of

_LEAST_SERIES = 20  # the total of fewer shows little that they do not show themselves
_WEIGHT = 2 / 3  # w, chosen by trial
_MOST_SDS = 3.0  # of the sum; a larger disagreement counts for no more


class Reconciliation(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.width = shape.columns if shape.members else 1
        alone = replace(shape, columns=self.width, known=shape.calendar)
        self.marginals = RidgeMarginals(replace(alone, past=0, members=0, attributes=0))

    @classmethod
    def of(cls, shape: Shape) -> "Reconciliation | None":
        """None with known covariates, since the total would undo their effect."""
        many = (shape.members or shape.columns) >= _LEAST_SERIES
        return cls(shape) if many and shape.known == shape.calendar + shape.attributes else None

    def fit(self, train: Series) -> None:
        first_rows, member = train.members()
        times, place = times_of(train).unique(return_inverse=True)
        begun = train.mask.cumsum(0) - train.mask.long()  # the values before each row
        begun = begun > begun[first_rows][member]
        changes = train.values.diff(dim=0, prepend=train.values[:1]) * begun
        last_rows = pad(first_rows[1:], (0, 1), value=len(train)) - 1

        def by_time(table: Tensor) -> Tensor:
            summed = table.unflatten(1, (-1, self.width)).sum(1)
            return summed.new_zeros(len(times), self.width).index_add_(0, place, summed)

        last = train.values[last_rows].reshape(-1, self.width).sum(0)
        total = _chained(by_time(changes), last).where(by_time(train.mask) > 0, torch.nan)
        rows = torch.empty_like(times).index_copy_(0, place, torch.arange(len(train)))
        calendar = train.features[rows, : self.marginals.shape.calendar]
        self.marginals.fit(replace(Series.of(total, calendar), **train.codes(rows)))

    def forward(self, paths: Tensor, histories: Iterable[History]) -> None:
        """Move `paths` [path, origin, step, column] in place. Past the span the shift stays."""
        (_, origins, horizon, _), steps = paths.shape, min(paths.shape[2], self.marginals.span)
        total, is_current, has_values = self._total(histories, origins)
        forecast = self.marginals(self.marginals.instances(total, steps), steps)
        median = forecast.quantiles.at_scores(0).view(origins, self.width, steps).mT.cpu()

        paths = paths.unflatten(3, (-1, self.width))
        sums = torch.einsum("posmv,omv->posv", paths[:, :, :steps], has_values.to(paths))
        sd, mean = torch.std_mean(sums, 0)
        distance = ((median - mean) / sd).nan_to_num(0, 0, 0).clamp(-_MOST_SDS, _MOST_SDS)
        # The total holds a late series at its last value, and so says less.
        weight = _WEIGHT * is_current.square()[:, None] * distance / sd / (len(paths) - 1)
        for step in range(horizon):
            if step < steps:
                centred = (sums[:, :, step] - mean[:, step]) * weight[:, step].nan_to_num(0, 0, 0)
                shift = torch.einsum("pomv,pov->omv", paths[:, :, step], centred) * has_values
            cells = paths[:, :, step]
            floor = torch.where(cells.amin(0) >= 0, 0, -torch.inf)
            cells.copy_((cells + shift * (cells != 0)).maximum(floor))  # exact zeros stay

    def _total(self, histories: Iterable[History], origins: int) -> tuple[History, Tensor, Tensor]:
        """Its history, and the share of the series [origin, value] that its last row observes.

        Also returns which series have any value, [origin, member, value].
        """
        sums, has_values = torch.tensor(0), []
        for history in histories:
            values, mask = (
                table.unflatten(0, (origins, -1))
                .transpose(1, 2)
                .flatten(2)
                .unflatten(2, (-1, self.width))
                for table in (history.values, history.mask)
            )
            begun = mask.cumsum(1) > 0
            changes = pad(values.diff(dim=1) * begun[:, :-1], (0, 0, 0, 0, 1, 0))
            sums = sums + torch.stack([each.sum(2) for each in (changes, values * begun, mask)])
            has_values.append(begun[:, -1].cpu())
        summed_changes, summed_values, counts = sums
        total = replace(
            history,
            values=_chained(summed_changes, summed_values[:, -1:]),
            mask=counts > 0,
            past=history.past.new_zeros(*counts.shape[:2], 0),
            origins=history.origins.view(origins, -1)[:, 0],
            features=history.features[:, : self.marginals.shape.calendar],
            columns=None,
        )
        present = torch.cat(has_values, 1)
        return total, counts[:, -1].cpu() / present.sum(1).clamp(min=1), present


def _chained(changes: Tensor, last: Tensor) -> Tensor:
    """The total [..., row, value] that ends at `last`. A series' first value is no change in it."""
    levels = changes.cumsum(-2)
    return levels - levels[..., -1:, :] + last
