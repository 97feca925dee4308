"""Sample paths with their times and names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsgan_lab.errors import TsganError, choices
from tsgan_lab.inference import questions
from tsgan_lab.inference.reduction import select_scenarios
from tsgan_lab.inference.sums import Grouping, Membership, summed_history

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Equally likely sample paths, as `Model.forecast` and `Model.simulate` return them.

    Attributes:
        samples: [path, step, column], in the data's units.
        index: The time of each step.
        columns: The name of each column.

    Examples:
        >>> forecast = model.forecast(horizon=24, paths=100)
        >>> forecast.samples.shape
        (100, 24, 1)
    """

    samples: np.ndarray
    index: pd.Index
    columns: list[str]
    _history: pd.DataFrame | None = field(default=None)  # the last observed rows, for `plot`
    _members: Membership | None = field(default=None)  # of a collection, for `sum`

    def __repr__(self) -> str:
        paths, steps, columns = self.samples.shape
        return f"Forecast({paths} paths × {steps} steps × {columns} columns, from {self.index[0]})"

    def mean(self) -> pd.DataFrame:
        """The mean over the paths.

        Returns:
            A table with a row for each step, and the series' columns.

        Examples:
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

        Examples:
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

        Examples:
            >>> list(forecast.to_frame())
            ['path', 'time', 'load']
        """
        paths, steps, _ = self.samples.shape
        table = pd.DataFrame(self.samples.reshape(paths * steps, -1), columns=self.columns)
        table.insert(0, "time", self.index[np.tile(np.arange(steps), paths)], allow_duplicates=True)
        table.insert(0, "path", np.repeat(np.arange(paths), steps), allow_duplicates=True)
        return table

    def sum(self, by: Grouping = None) -> "Forecast":
        """Add up the series, path by path and step by step.

        If a collection's members have several value columns, each value is summed separately.

        Args:
            by: None for the sum of all series; the name of a collection's attribute; or a mapping
                (or a pandas Series) from ids or column names to groups. A series that the mapping
                leaves out, or maps to None, is in no sum.

        Returns:
            A forecast with a column for each group, in the order of their first series. It is
            named after the group, or `total`; with several values, `value [group]`.

        Raises:
            TsganError: If there is no such attribute or series, or the mapping is empty.

        Examples:
            >>> forecast.sum("region").quantiles([0.05, 0.95])["north"]
            >>> forecast.sum({"shop 1": "mine", "shop 2": "mine"}).plot()
        """
        members = self._members or Membership.of_table(self.columns)
        groups, parts = members.grouped(by, self.columns)
        samples = np.stack([self.samples[..., part].sum(-1) for part in parts], -1)
        labels, history = groups.labels(), self._history
        if history is not None:
            sums = [summed_history(history.iloc[:, part]) for part in parts]
            history = pd.concat(sums, axis=1, keys=labels)
        return Forecast(samples, self.index, labels, history, groups)

    def scenarios(self, n: int) -> pd.DataFrame:
        """Reduce the paths to a few with probabilities, as a stochastic programme needs them.

        They are chosen by fast forward selection (Heitsch and Römisch 2003), and each dropped
        path's probability goes to the nearest one kept. The distance is Euclidean, over all steps
        and columns. Each column is measured in its paths' sd, so that its unit does not matter.

        Args:
            n: The number of scenarios, from 1 to the number of paths.

        Returns:
            A row for each scenario and step, with the columns `scenario`, `probability`, `time`,
            then the series' own. Scenarios are numbered from 0, in the order of selection.

        Raises:
            TsganError: If `n` is out of range, or a path is not finite.

        Examples:
            >>> table = model.forecast(paths=1000).scenarios(20)
            >>> prices = table.pivot(index="scenario", columns="time", values="price")
        """
        paths = len(self.samples)
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or not 1 <= n <= paths:
            raise TsganError(
                f"Cannot choose {n!r} scenarios from {paths} paths. Ask for a whole number from 1 "
                f"to {paths}, or draw more with paths=."
            )
        if not np.isfinite(self.samples).all():
            raise TsganError("Some paths have gaps or infinite values. Drop those paths first.")
        kept, probabilities = select_scenarios(self.samples, n)
        table = Forecast(self.samples[kept], self.index, self.columns).to_frame()
        table.columns = ["scenario", *table.columns[1:]]
        table.insert(1, "probability", probabilities.repeat(len(self.index)), allow_duplicates=True)
        return table

    def peak(self) -> pd.DataFrame:
        """The maximum of each path.

        Returns:
            A table with a row for each path, and the series' columns.

        Examples:
            >>> rare_peak = forecast.peak().quantile(0.99)  # one path in a hundred exceeds it
        """
        return self._per_path(questions.peak(self.samples))

    def peak_time(self) -> pd.DataFrame:
        """The time at which each path first reaches its maximum.

        Returns:
            A table of times with a row for each path, and the series' columns.

        Examples:
            >>> likeliest = forecast.peak_time()["load"].mode()
        """
        return self._per_path(questions.peak_step(self.samples)).apply(
            lambda steps: self.index[steps.to_numpy()]
        )

    def minimum(self) -> pd.DataFrame:
        """The minimum of each path.

        Returns:
            A table with a row for each path, and the series' columns.

        Examples:
            >>> rare_low = forecast.minimum().quantile(0.01)
        """
        return self._per_path(questions.minimum(self.samples))

    def spread(self) -> pd.DataFrame:
        """Each path's maximum less its minimum.

        Returns:
            A table with a row for each path, and the series' columns.

        Examples:
            >>> worth_a_cycle = (forecast.spread()["price"] > 20).mean()
        """
        return self._per_path(questions.spread(self.samples))

    def total(self) -> pd.DataFrame:
        """The sum of each path over its steps. `sum` adds up the series instead.

        Returns:
            A table with a row for each path, and the series' columns.

        Examples:
            >>> interval = forecast.total().quantile([0.05, 0.95])
        """
        return self._per_path(questions.total(self.samples))

    def steepest_ramp(self) -> pd.DataFrame:
        """Each path's largest absolute change between two steps: max |x(t + 1) − x(t)|.

        Returns:
            A table with a row for each path, and the series' columns; 0 if there is only one step.

        Examples:
            >>> typical_ramp = forecast.steepest_ramp().median()
        """
        return self._per_path(questions.steepest_ramp(self.samples))

    def chance_above(self, level: float) -> pd.Series:
        """The probability that the series exceeds `level` at any step.

        Args:
            level: A threshold in the data's units.

        Returns:
            For each column, the share of paths whose maximum is above it.

        Examples:
            >>> overload = forecast.chance_above(1100)["load"]
        """
        return (self.peak() > level).mean()

    def chance_below(self, level: float) -> pd.Series:
        """The probability that the series falls below `level` at any step.

        Args:
            level: A threshold in the data's units.

        Returns:
            For each column, the share of paths whose minimum is below it.

        Examples:
            >>> shortfall = forecast.chance_below(600)["load"]
        """
        return (self.minimum() < level).mean()

    def plot(self, column: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a fan chart of one column, after the last rows of its history.

        Args:
            column: Its name. By default the first column.
            ax: The matplotlib axes to draw on. By default those of a new figure.

        Returns:
            The axes.

        Raises:
            TsganError: If there is no such column.

        Examples:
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
