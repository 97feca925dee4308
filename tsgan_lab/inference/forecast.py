"""Sample paths with their times and names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsgan_lab.errors import TsganError, choices
from tsgan_lab.inference import questions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Equally likely paths. Questions about them return one row per path."""

    samples: np.ndarray  # [path, step, column], in the data's units
    index: pd.Index
    columns: list[str]
    _history: pd.DataFrame | None = field(default=None)

    def __repr__(self) -> str:
        paths, steps, columns = self.samples.shape
        return f"Forecast({paths} paths × {steps} steps × {columns} columns, from {self.index[0]})"

    def mean(self) -> pd.DataFrame:
        return pd.DataFrame(self.samples.mean(0), self.index, self.columns)

    def quantiles(self, levels: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """One row per step; the columns are (name, level). Uses Weibull plotting positions."""
        wanted = np.atleast_1d(levels)
        if not (len(wanted) and all(0 <= level <= 1 for level in wanted)):
            raise TsganError(
                f"Quantile levels lie from 0 to 1, such as [0.05, 0.95]; got {levels}."
            )
        values = np.quantile(self.samples, wanted, axis=0, method="weibull").transpose(1, 2, 0)
        names = pd.MultiIndex.from_product([self.columns, wanted], names=["column", "quantile"])
        return pd.DataFrame(values.reshape(len(self.index), -1), self.index, names)

    def to_frame(self) -> pd.DataFrame:
        """The columns `path`, `time`, then the series' own."""
        paths, steps, _ = self.samples.shape
        table = pd.DataFrame(self.samples.reshape(paths * steps, -1), columns=self.columns)
        table.insert(0, "time", self.index[np.tile(np.arange(steps), paths)], allow_duplicates=True)
        table.insert(0, "path", np.repeat(np.arange(paths), steps), allow_duplicates=True)
        return table

    def peak(self) -> pd.DataFrame:
        return self._per_path(questions.peak(self.samples))

    def peak_time(self) -> pd.DataFrame:
        return self._per_path(questions.peak_step(self.samples)).apply(
            lambda steps: self.index[steps.to_numpy()]
        )

    def total(self) -> pd.DataFrame:
        return self._per_path(questions.total(self.samples))

    def steepest_ramp(self) -> pd.DataFrame:
        """The largest change from one step to the next, up or down."""
        return self._per_path(questions.steepest_ramp(self.samples))

    def chance_above(self, level: float) -> pd.Series:
        """Per column, the share of paths that rise above `level` at any step."""
        return (self.peak() > level).mean()

    def chance_below(self, level: float) -> pd.Series:
        """Per column, the share of paths that fall below `level` at any step."""
        return (self._per_path(self.samples.min(1)) < level).mean()

    def plot(self, column: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """A fan chart of one column, by default the first, after the end of its history."""
        from tsgan_lab.inference.fan import draw_fan, style

        name = self.columns[0] if column is None else column
        if name not in self.columns:
            raise TsganError(f"There is no column {name!r}. {choices(name, self.columns)}")
        history = None if self._history is None else self._history[name]
        with style():
            if ax is None:
                from matplotlib import pyplot

                ax = pyplot.subplots(figsize=(9, 3.6))[1]
            draw_fan(ax, self.index, self.samples[:, :, self.columns.index(name)], history)
            ax.set_title(name)
            ax.legend(ncols=5, loc="upper center", bbox_to_anchor=(0.5, -0.12))
        return ax

    def _per_path(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self.columns).rename_axis("path")
