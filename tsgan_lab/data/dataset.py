"""A series together with how it is to be split, windowed and described."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveInt

from tsgan_lab.data import arranging, defaults
from tsgan_lab.data.calendar import check_country
from tsgan_lab.data.collection import Collection, columns_of
from tsgan_lab.data.missing import hide_at_random
from tsgan_lab.data.reading import Panel
from tsgan_lab.data.rules import RuleSettings
from tsgan_lab.errors import TsganError, list_briefly

log = logging.getLogger(__name__)

# The constants here were chosen by trial.
_MANY_SERIES = (
    16  # from this many on, each series may be very short, since they are learnt together
)
_MIN_CONTEXT = 4  # assumed in the check of a series' length, if no context is given
_MIN_SPARE_ROWS = 8  # training rows beyond a context and a horizon, before any validate
_MEMBER_LENGTH_QUANTILE = 0.75  # of the members' lengths, which stands for a collection's length
_LEAST_FILLED = 0.2  # of the cells within the series' spans; a sparser grid gets a warning

Interval = tuple[float | None, float | None]


@dataclass(frozen=True)
class DataSettings:
    """The `data.*` keys that apply to every source. `None` means the default for the series.

    docs/configuration.md describes each key.
    """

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
    rules: RuleSettings | None = None


@dataclass(frozen=True)
class Dataset:
    """A series, split by time.

    Rows before `train_end` train, those from there to `validation_end` validate, and those from
    there to `test_end` test.
    """

    settings: DataSettings
    frame: pd.DataFrame  # the columns to model, with nothing hidden by `data.missing`
    covariates: pd.DataFrame  # may run past the end of `frame`
    context: int
    horizon: int
    seasons: tuple[int, ...]
    train_end: int
    validation_end: int
    test_end: int
    seed: int
    collection: Collection | None = None
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of each text covariate
    short: bool = False  # True if its few series have too few rows to tell how well a model does

    @property
    def value_names(self) -> list[str]:
        """The columns that a sampler draws jointly: for a collection, those of one member."""
        return self.collection.values if self.collection else list(self.frame.columns)

    @property
    def member_rows(self) -> int:
        """The number of training rows; for a collection, that of its longer members."""
        return _member_rows(self.train) if self.collection else self.train_end

    def training_until(self, end: int) -> "Dataset":
        """A copy in which all rows before `end` train. The later rows keep their roles."""
        return replace(self, train_end=end, validation_end=max(end, self.validation_end))

    def some(self, series: np.ndarray) -> "Dataset":
        """A copy with only these members of a collection, or else only these columns."""
        collection, covariates = self.collection, self.covariates
        if collection is None:
            return replace(self, frame=self.frame.iloc[:, series])
        if collection.own_covariates:
            each = covariates.shape[1] // len(collection.ids)
            covariates = covariates.iloc[:, columns_of(series, each)]
        frame = self.frame.iloc[:, columns_of(series, len(collection.values))]
        return replace(self, frame=frame, covariates=covariates, collection=collection.some(series))

    @cached_property
    def train(self) -> pd.DataFrame:
        """The rows that may be fitted on, with gaps where `data.missing` hides a value."""
        return _hide_missing(self.frame.iloc[: self.train_end], self.settings, self.seed)

    @property
    def test(self) -> pd.DataFrame:
        return self.frame.iloc[self.validation_end : self.test_end]

    @cached_property
    def scale(self) -> np.ndarray:
        """Each column's training sd, the unit of standardised scores; 1 for a constant column."""
        # Column by column, as the whole table at once would be copied twice.
        return np.array([_sd(column, self.train_end) for column in self.frame.to_numpy().T])

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the values, names, time span and attributes, to detect a change of data."""
        digest = hashlib.sha256()
        for table in (self.frame, self.covariates):
            digest.update(
                repr((list(table.columns), [str(t) for t in table.index[[0, -1]]])).encode()
            )
            for _, column in table.items():
                digest.update(np.nan_to_num(column.to_numpy(), nan=np.inf).tobytes())
        if self.collection is not None:
            digest.update(repr(self.collection.attributes).encode())
        return digest.hexdigest()[:16]


def make_dataset(
    table: pd.DataFrame | Panel, settings: DataSettings, seed: int = 0, with_test: bool = True
) -> Dataset:
    """Fill in the defaults, and refuse a series that cannot be trained on."""
    if settings.horizon is None:
        raise TsganError("Say how many steps ahead to forecast: add data.horizon=24, for example.")
    panel = table if isinstance(table, Panel) else as_panel(table)
    if settings.holidays is not None:
        check_country(settings.holidays)
        if not isinstance(panel.frame.index, pd.DatetimeIndex):
            raise TsganError("data.holidays needs dates, and this series has none. Remove it.")
    levels = dict(panel.levels)
    arranging.check_levels(levels)
    settings = replace(
        settings,
        known_covariates=arranging.flag_names(settings.known_covariates, levels),
        past_covariates=arranging.flag_names(settings.past_covariates, levels),
    )
    frame, covariates, collection = _split_columns(arranging.with_flags(panel, levels), settings)
    return replace(
        split_dataset(frame, covariates, collection, settings, seed, with_test), levels=levels
    )


def split_dataset(
    frame: pd.DataFrame,
    covariates: pd.DataFrame,
    collection: Collection | None,
    settings: DataSettings,
    seed: int,
    with_test: bool = True,
) -> Dataset:
    """As `make_dataset`, for a table that is already split into series and covariates."""
    horizon = settings.horizon
    assert horizon is not None
    many = (len(collection.ids) if collection else frame.shape[1]) >= _MANY_SERIES
    # `needed` rows are the fewest to learn from, and `ample` ones can spare others to validate.
    needed, ample = (settings.context or 1) + 2, horizon
    if not many:
        needed += horizon if with_test else 1
        ample = (settings.context or _MIN_CONTEXT) + horizon + _MIN_SPARE_ROWS
    if settings.split is None:
        train, validation, test = defaults.default_split(len(frame), horizon, with_test)
        short = train < ample
        if short:
            train, validation = train + validation, 0
        if many and train < needed:  # each series is one window, so none can be tested
            train, test = len(frame), 0
    else:
        train, validation, test = defaults.split_rows(len(frame), settings.split)
        short = train < ample
    _check_lengths(len(frame), (train, validation, test), needed, settings, with_test and test > 0)
    seasons = settings.seasons
    if seasons is None:
        seasons = defaults.default_seasons(_hide_missing(frame.iloc[:train], settings, seed))
    seasons = tuple(sorted(set(seasons)))
    rows = _member_rows(frame.iloc[:train]) if collection else train
    context = settings.context or defaults.default_context(horizon, seasons, rows)
    ends = train, train + validation, train + validation + test
    dataset = Dataset(
        settings, frame, covariates, context, horizon, seasons, *ends, seed, collection
    )
    _check_observed(dataset)
    _warn_if_mostly_gaps(frame)
    if many or not short:
        return dataset
    log.warning("The series has only %d rows to learn from. Take its forecasts as rough.", train)
    return replace(dataset, short=True)


def as_panel(table: pd.DataFrame) -> Panel:
    """Wrap a plain wide table, which has no ids or attributes."""
    owners: list[tuple[str | None, str]] = [(None, label) for label in table.columns]
    return Panel(frame=table, owners=owners, attributes=pd.DataFrame(), levels={})


def _split_columns(
    panel: Panel, settings: DataSettings
) -> tuple[pd.DataFrame, pd.DataFrame, Collection | None]:
    """Split a table into the series to model, the covariates, and the collection if it is one."""
    names, collection = [*settings.known_covariates, *settings.past_covariates], None
    if len(set(map(arranging.plain_name, names))) < len(names):
        raise TsganError("A covariate is named twice. List it once, as known or as past.")
    if settings.collection:
        members = arranging.members_of(panel, names)
        found = arranging.match_names(list(members.attributes), settings.attributes, "attribute")
        attributes = members.attributes[found].set_axis(list(settings.attributes), axis=1)
        collection = Collection.of(members.ids, members.values, attributes, members.own_covariates)
        collection = replace(collection, id_columns=list(panel.id_columns))
        frame, covariates = members.frame, members.covariates
    elif settings.attributes:
        raise TsganError("data.attributes describes a collection. Add data.collection=true.")
    else:
        covariates = arranging.select_columns(panel.frame, names, "covariate")
        frame = panel.frame.drop(columns=covariates.columns)
        covariates = covariates.set_axis(names, axis=1)
    if frame.shape[1] == 0:
        raise TsganError("Every column is a covariate. Leave at least one to forecast.")
    if settings.known_covariates:
        frame = arranging.until_last_observation(frame)
    return frame, covariates, collection


def _spans(observed: np.ndarray) -> np.ndarray:
    """From [row, column]: the rows from first to last value, of each column that has any."""
    return (len(observed) - observed[::-1].argmax(0) - observed.argmax(0))[observed.any(0)]


def _member_rows(train: pd.DataFrame) -> int:
    """The upper quartile of the columns' lengths, each from its first value to its last."""
    lengths = _spans(train.notna().to_numpy())
    if len(lengths) == 0:
        return 0
    return int(np.quantile(lengths, _MEMBER_LENGTH_QUANTILE, method="higher"))


def _sd(column: np.ndarray, train_end: int) -> float:
    """The sd of the training rows; if they do not vary, that of all rows; or else 1."""
    for rows in (column[:train_end], column):
        observed = rows[~np.isnan(rows)]
        if len(observed) and observed.max() > observed.min():
            return float(observed.std())
    return 1.0


def _hide_missing(rows: pd.DataFrame, settings: DataSettings, seed: int) -> pd.DataFrame:
    if not np.any(settings.missing):
        return rows
    return rows.mask(hide_at_random(rows.shape, settings.missing, seed))


def _check_lengths(
    rows: int, split: tuple[int, int, int], needed: int, settings: DataSettings, with_test: bool
) -> None:
    (train, validation, test), horizon = split, settings.horizon or 1
    if train < needed:
        problem = f"training needs {needed} rows and gets {max(train, 0)}"
    elif 0 < validation < horizon:
        problem = f"validation needs {horizon} rows and gets {validation}"
    elif with_test and test < horizon:
        problem = f"the test needs {horizon} rows and gets {test}"
    else:
        return
    helps = {
        "Give more rows": True,
        "lower data.horizon": horizon > 1 and (with_test or train >= needed),
        "lower data.context": settings.context is not None and train < needed,
        "change data.split": with_test or settings.split is not None,
    }
    advice = ", or ".join(remedy for remedy, applies in helps.items() if applies)
    raise TsganError(f"The series is too short: of its {rows} rows, {problem}. {advice}.")


def _warn_if_mostly_gaps(frame: pd.DataFrame) -> None:
    """Irregular visits of many members fill only a sliver of the grid that holds them all."""
    observed = frame.notna().to_numpy()
    spans = _spans(observed).sum()
    if frame.shape[1] > 1 and observed.sum() < _LEAST_FILLED * spans:
        log.warning(
            "%.0f %% of the grid is gaps, even between each series' own first and last value, so "
            "this model has little to learn from. For members with irregular times, use "
            "model=panel. Otherwise set a longer step with data.resample.",
            min(99, 100 * (1 - observed.sum() / spans)),
        )


def _check_observed(dataset: Dataset) -> None:
    """Refuse training rows in which all series, or any one covariate, have only gaps.

    A single series may begin after the training rows, if another is there to learn from.
    """
    empty = dataset.frame.columns
    if dataset.train.notna().any(axis=None):
        names = pd.Index([*dataset.settings.known_covariates, *dataset.settings.past_covariates])
        gaps = dataset.covariates.iloc[: dataset.train_end].isna().all().to_numpy()
        empty = names[gaps.reshape(-1, len(names)).all(0)] if len(names) else names
    if len(empty):
        raise TsganError(
            f"No value is observed in the {dataset.train_end} training rows of "
            f"{list_briefly(empty)}. Name the other columns with data.columns=[…], or change "
            "data.split."
        )
