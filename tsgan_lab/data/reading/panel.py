"""The reader's full result: the series, and what the table says about each of them."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Roles:
    """Columns that the caller names as attributes (constant within a series) or as covariates."""

    attributes: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    collection: bool = False
    """True if the caller expects many series, so that ids count even where no time repeats."""
    on_grid: bool = True
    """False keeps just the times that the table has, however they are spaced."""
    series: tuple[str, ...] | None = ()
    """Columns that are series even if they look like ids, counters or times. None means all."""


@dataclass(frozen=True)
class Panel:
    """The result of `read_panel`."""

    frame: pd.DataFrame
    """The series, on a regular index. Attribute columns are not among them."""
    owners: list[tuple[str | None, str]]
    """(id, variable) per column: ("FR", "price") for `price [FR]`; (None, name) without ids."""
    attributes: pd.DataFrame
    """A row per id, or per column if there are no ids, and a column per attribute found."""
    levels: dict[str, list[str]] = field(default_factory=dict)
    """The sorted categories of each text covariate. Its values in `frame` index this list."""
    id_columns: list[str] = field(default_factory=list)
    """The columns whose cells make up the ids."""
    fiscal_dates: pd.Series | None = None
    """For periods of whole weeks: the source's own date for each regular date in `frame`."""
