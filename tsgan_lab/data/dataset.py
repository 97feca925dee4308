"""A series together with how it is to be split, windowed and described."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveInt

from tsgan_lab.data import defaults
from tsgan_lab.data.calendar import check_country
from tsgan_lab.data.missing import hide_at_random
from tsgan_lab.errors import TsganError, choices

Interval = tuple[float | None, float | None]


@dataclass(frozen=True)
class DataSettings:
    """The `data.*` keys that apply whatever the source. `None` means: follow from the series."""

    name: str = "file"
    simulated: bool = False
    horizon: PositiveInt | None = None
    context: PositiveInt | None = None
    seasons: tuple[PositiveInt, ...] | None = None
    split: tuple[NonNegativeFloat | None, ...] | None = None
    bounds: Interval | dict[str, Interval] | None = None
    holidays: str | None = None
    known_covariates: tuple[str, ...] = ()
    past_covariates: tuple[str, ...] = ()
    missing: float | tuple[float, ...] = 0.0
    collection: bool = False
    attributes: tuple[str, ...] = ()
    rules: dict[str, Any] | None = None


@dataclass(frozen=True)
class Dataset:
    """Rows before `train_end` train, rows before `validation_end` validate, the rest test."""

    settings: DataSettings
    frame: pd.DataFrame  # the columns to model, complete as given
    covariates: pd.DataFrame  # may run past the end of `frame`
    context: int
    horizon: int
    seasons: tuple[int, ...]
    train_end: int
    validation_end: int
    test_end: int
    seed: int

    @cached_property
    def train(self) -> pd.DataFrame:
        """All that may be fitted on: the training rows, less what `data.missing` hides."""
        return _less_hidden(self.frame.iloc[: self.train_end], self.settings, self.seed)

    @property
    def test(self) -> pd.DataFrame:
        return self.frame.iloc[self.validation_end : self.test_end]

    @cached_property
    def scale(self) -> np.ndarray:
        """Each column's training sd, the unit of standardised scores; 1 for a constant column."""
        rows = self.frame.iloc[: self.train_end]
        # Column by column, as the whole table at once would be copied twice.
        return np.array([c.std(ddof=0) if c.max() > c.min() else 1.0 for _, c in rows.items()])

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for table in (self.frame, self.covariates):
            digest.update(
                repr((list(table.columns), [str(t) for t in table.index[[0, -1]]])).encode()
            )
            for _, column in table.items():
                digest.update(np.nan_to_num(column.to_numpy(), nan=np.inf).tobytes())
        return digest.hexdigest()[:16]


def make_dataset(
    table: pd.DataFrame, settings: DataSettings, seed: int = 0, with_test: bool = True
) -> Dataset:
    """Fill in the defaults, and refuse a series that cannot be trained on."""
    horizon = settings.horizon
    if horizon is None:
        raise TsganError("Say how many steps ahead to forecast: add data.horizon=24, for example.")
    if settings.holidays is not None:
        check_country(settings.holidays)
        if not isinstance(table.index, pd.DatetimeIndex):
            raise TsganError("data.holidays needs dates, and this series has none. Remove it.")
    frame, covariates = _separate_covariates(table, settings)
    if settings.split is None:
        train, validation, test = defaults.default_split(len(frame), horizon, with_test)
    else:
        train, validation, test = defaults.split_rows(len(frame), settings.split)
    _check_lengths(len(frame), (train, validation, test), settings.context, horizon, with_test)
    seasons = settings.seasons
    if seasons is None:
        seasons = defaults.default_seasons(_less_hidden(frame.iloc[:train], settings, seed))
    seasons = tuple(sorted(set(seasons)))
    context = settings.context or defaults.default_context(horizon, seasons, train)
    ends = train, train + validation, train + validation + test
    dataset = Dataset(settings, frame, covariates, context, horizon, seasons, *ends, seed)
    _check_observed(dataset)
    return dataset


def select_columns(table: pd.DataFrame, names: Sequence[str], role: str) -> pd.DataFrame:
    """The columns called `names`, forgiving stray spaces and letter case."""

    def plain(name: str) -> str:
        return " ".join(name.split()).casefold()

    spellings = {plain(name): name for name in table.columns}
    found = []
    for name in names:
        if name not in table.columns and plain(name) not in spellings:
            raise TsganError(f"The {role} {name!r} is not in the data. {choices(name, table)}")
        found.append(name if name in table.columns else spellings[plain(name)])
    return table[found]


def _separate_covariates(
    table: pd.DataFrame, settings: DataSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = [*settings.known_covariates, *settings.past_covariates]
    covariates = select_columns(table, names, "covariate")
    if covariates.columns.has_duplicates:
        raise TsganError("A covariate is named twice. List it once, as known or as past.")
    frame = table.drop(columns=covariates.columns)
    if frame.shape[1] == 0:
        raise TsganError("Every column is a covariate. Leave at least one to forecast.")
    if settings.known_covariates:
        frame = until_last_observation(frame)
    return frame, covariates.set_axis(names, axis=1)


def until_last_observation(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the closing rows that hold only covariates for the future."""
    return frame.loc[: frame.last_valid_index()]


def _less_hidden(rows: pd.DataFrame, settings: DataSettings, seed: int) -> pd.DataFrame:
    if not np.any(settings.missing):
        return rows
    return rows.mask(hide_at_random(rows.shape, settings.missing, seed))


def _some(names: pd.Index) -> str:
    more = f" and {len(names) - 3} more columns" if len(names) > 3 else ""
    return ", ".join(repr(name) for name in names[:3]) + more


def _check_lengths(
    rows: int, split: tuple[int, int, int], context: int | None, horizon: int, with_test: bool
) -> None:
    train, validation, test = split
    needed = (context or 4) + horizon + 8
    if train < needed:
        problem = f"training needs {needed} rows and gets {max(train, 0)}"
    elif 0 < validation < horizon:
        problem = f"validation needs {horizon} rows and gets {validation}"
    elif with_test and test < horizon:
        problem = f"the test needs {horizon} rows and gets {test}"
    else:
        return
    raise TsganError(
        f"The series is too short: of its {rows} rows, {problem}. "
        "Give more rows, lower data.horizon or data.context, or change data.split."
    )


def _check_observed(dataset: Dataset) -> None:
    for table in (dataset.train, dataset.covariates.iloc[: dataset.train_end]):
        empty = table.columns[table.isna().all()]
        if len(empty):
            raise TsganError(
                f"No value is observed in the {dataset.train_end} training rows of {_some(empty)}. "
                "Name the other columns with data.columns=[…], or change data.split."
            )
