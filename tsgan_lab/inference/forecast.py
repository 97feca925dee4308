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
    """Equally likely sample paths, as `Model.forecast` and `Model.simulate` return them.

    Attributes:
        samples: [path, step, column], in the data's units.
        index: The time of each step.
        columns: The name of each column.

    Example:
        >>> forecast = model.forecast(horizon=24, paths=100)
        >>> forecast.samples.shape
        (100, 24, 1)
    """

    samples: np.ndarray
    index: pd.Index
    columns: list[str]
    _history: pd.DataFrame | None = field(default=None)  # the last observed rows, for `plot`

    def __repr__(self) -> str:
        paths, steps, columns = self.samples.shape
        return f"Forecast({paths} paths × {steps} steps × {columns} columns, from {self.index[0]})"

    def mean(self) -> pd.DataFrame:
        """The mean over the paths.

        Returns:
            A table with a row for each step, and the series' columns.

        Example:
            >>> point_forecast = forecast.mean()["load"]
        """
        return pd.DataFrame(self.samples.mean(0), self.index, self.columns)

    def quantiles(self, levels: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Quantiles over the paths, at each step.

        The k-th smallest of n paths has the level k / (n + 1), Weibull's plotting position. Levels
        in between are interpolated linearly.

        Args:
            levels: Probabilities from 0 to 1.

        Returns:
            A table with a row for each step, and a column for each (name, level).

        Raises:
            TsganError: If there are no levels, or one lies outside [0, 1].

        Example:
            >>> upper = forecast.quantiles([0.05, 0.95])["load", 0.95]
        """
        wanted = np.atleast_1d(levels)
        if not (len(wanted) and all(0 <= level <= 1 for level in wanted)):
            raise TsganError(
                f"Quantile levels lie from 0 to 1, such as [0.05, 0.95]; got {levels}."
            )
        values = np.quantile(self.samples, wanted, axis=0, method="weibull").transpose(1, 2, 0)
        names = pd.MultiIndex.from_product([self.columns, wanted], names=["column", "quantile"])
        return pd.DataFrame(values.reshape(len(self.index), -1), self.index, names)

    def to_frame(self) -> pd.DataFrame:
        """All paths as one long table.

        Returns:
            A row for each path and step, with the columns `path`, `time`, then the series' own.

        Example:
            >>> list(forecast.to_frame())
            ['path', 'time', 'load']
        """
        paths, steps, _ = self.samples.shape
        table = pd.DataFrame(self.samples.reshape(paths * steps, -1), columns=self.columns)
        table.insert(0, "time", self.index[np.tile(np.arange(steps), paths)], allow_duplicates=True)
        table.insert(0, "path", np.repeat(np.arange(paths), steps), allow_duplicates=True)
        return table

    def peak(self) -> pd.DataFrame:
        """The maximum of each path.

        Returns:
            A table with a row for each path, and the series' columns.

        Example:
            >>> rare_peak = forecast.peak().quantile(0.99)  # one path in a hundred exceeds it
        """
        return self._per_path(questions.peak(self.samples))

    def peak_time(self) -> pd.DataFrame:
        """The time at which each path first reaches its maximum.

        Returns:
            A table of times with a row for each path, and the series' columns.

        Example:
            >>> likeliest = forecast.peak_time()["load"].mode()
        """
        return self._per_path(questions.peak_step(self.samples)).apply(
            lambda steps: self.index[steps.to_numpy()]
        )

    def total(self) -> pd.DataFrame:
        """The sum of each path over its steps.

        Returns:
            A table with a row for each path, and the series' columns.

        Example:
            >>> interval = forecast.total().quantile([0.05, 0.95])
        """
        return self._per_path(questions.total(self.samples))

    def steepest_ramp(self) -> pd.DataFrame:
        """Each path's largest absolute change between two steps: max |x(t + 1) − x(t)|.

        Returns:
            A table with a row for each path, and the series' columns; 0 if there is only one step.

        Example:
            >>> typical_ramp = forecast.steepest_ramp().median()
        """
        return self._per_path(questions.steepest_ramp(self.samples))

    def chance_above(self, level: float) -> pd.Series:
        """The probability that the series exceeds `level` at any step.

        Args:
            level: A threshold in the data's units.

        Returns:
            For each column, the share of paths whose maximum is above it.

        Example:
            >>> overload = forecast.chance_above(1100)["load"]
        """
        return (self.peak() > level).mean()

    def chance_below(self, level: float) -> pd.Series:
        """The probability that the series falls below `level` at any step.

        Args:
            level: A threshold in the data's units.

        Returns:
            For each column, the share of paths whose minimum is below it.

        Example:
            >>> shortfall = forecast.chance_below(600)["load"]
        """
        return (self._per_path(self.samples.min(1)) < level).mean()

    def plot(self, column: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a fan chart of one column, after the last rows of its history.

        Args:
            column: Its name. By default the first column.
            ax: The matplotlib axes to draw on. By default those of a new figure.

        Returns:
            The axes.

        Raises:
            TsganError: If there is no such column.

        Example:
            >>> forecast.plot("load").figure.savefig("fan.png")
        """
        from tsgan_lab.inference.fan import draw_fan, new_axes, style

        name = column_to_plot(column, self.columns)
        history = None if self._history is None else self._history[name]
        with style():
            ax = new_axes() if ax is None else ax
            draw_fan(ax, self.index, self.samples[:, :, self.columns.index(name)], history)
            ax.set_title(name)
            ax.legend(ncols=5, loc="upper center", bbox_to_anchor=(0.5, -0.12))
        return ax

    def _per_path(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self.columns).rename_axis("path")


def column_to_plot(requested: str | None, columns: list[str]) -> str:
    name = columns[0] if requested is None else requested
    if name not in columns:
        raise TsganError(f"There is no column {name!r}. {choices(name, columns)}")
    return name
