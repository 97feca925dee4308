"""A series together with what the table says about each of its columns."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Roles:
    """The names of the columns that describe a series, and of those that may be text."""

    attributes: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True)
class Panel:
    frame: pd.DataFrame
    """As `read_series` gives it, without the attributes."""
    owners: list[tuple[str | None, str]]
    """For each column, its id and the name of its value; (None, label) in a plain wide table."""
    attributes: pd.DataFrame
    """By id, or by label where there is no id: the attributes that the table has, text or float."""
    levels: dict[str, list[str]] = field(default_factory=dict)
    """The sorted levels of each covariate that is text. Its columns hold positions among them."""
    id_columns: list[str] = field(default_factory=list)
    """The columns whose cells make up the ids."""
