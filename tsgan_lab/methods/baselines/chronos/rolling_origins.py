"""Forecasts of a few windows of the user's data, for marginals that are too slow for many."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import Series
from tsgan_lab.methods.baselines.marginals import Marginals, QuantileFunction
from tsgan_lab.methods.baselines.shared_origins import SharedOrigins, end_of, sample_of, times_of


@dataclass(frozen=True)
class RollingWindows:
    series: Series
    origins: SharedOrigins
    columns: Tensor  # a sample of them, if they are many
    inside: Tensor  # [origin, member]: True if the member has rows both before and from the origin
    truth: Tensor  # [instance, step], with NaN for gaps; instances run by origin, member and column

    @classmethod
    def of(
        cls, series: Series, first: int, count: int, steps: int, group_size: int, most_series: int
    ) -> "RollingWindows":
        """Up to `count` windows of `steps`, evenly spaced from the time `first` to the end.

        Of more than `most_series`, those that move most are the likeliest to be chosen.
        """
        last, width = max(first, end_of(series) - steps), series.values.shape[1]
        first_rows, member = series.members()
        changes = series.values.diff(dim=0, prepend=series.values[:1]).abs_()
        changes *= (times_of(series) >= first)[:, None]
        changes[first_rows] = 0
        by_member = changes.new_zeros(len(first_rows)).index_add_(0, member, changes.sum(1))
        columns = sample_of(width, max(group_size, most_series), changes.sum(0))
        times = torch.linspace(first, last, count).long().unique()
        origins = SharedOrigins.of(series, times, max(1, most_series // len(columns)), by_member)

        def belong(rows: Tensor, members: Tensor) -> Tensor:
            return (rows >= 0) & (rows < len(series)) & (member[rows % len(series)] == members)

        inside = belong(origins.rows - 1, origins.members) & belong(origins.rows, origins.members)
        rows = origins.rows[inside][:, None] + torch.arange(steps)
        cells = (rows % len(series))[..., None], columns
        observed = series.mask[cells] & belong(rows, member[rows[:, :1]])[..., None]
        truth = series.values[cells].where(observed, torch.nan).mT.flatten(0, 1)
        return cls(series, origins, columns, inside, truth)

    def quantiles(self, marginals: Marginals, context: int) -> QuantileFunction:
        """What `marginals` predict of `truth`, from so many rows of history."""
        series, steps = self.series, self.truth.shape[1]
        narrow = replace(
            series, values=series.values[:, self.columns], mask=series.mask[:, self.columns]
        )
        history = replace(
            narrow.history(self.origins.rows[self.inside], context), columns=self.columns
        )
        return marginals(marginals.instances(history, steps), steps).quantiles

    def by_series(self, table: Tensor) -> Tensor:
        """[instance, step] → [origin, member, column, step], with NaN for absent instances."""
        width, steps = self.series.values.shape[1], table.shape[1]
        rows = table.new_full((len(table) // len(self.columns), width, steps), torch.nan)
        rows[:, self.columns] = table.view(len(rows), -1, steps)
        result = table.new_full((*self.inside.shape, width, steps), torch.nan)
        result[self.inside] = rows
        return result
