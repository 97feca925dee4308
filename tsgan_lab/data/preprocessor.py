"""Turn a table into a sampler's tensors, and the sampler's output back into the data's units.

"Model space" is the values after the transforms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import torch

from tsgan_lab.data.calendar import date_codes
from tsgan_lab.data.clock import clock_of
from tsgan_lab.data.collection import Collection
from tsgan_lab.data.covariate_gaps import skipped_cells
from tsgan_lab.data.events import event_codes
from tsgan_lab.data.features import time_features
from tsgan_lab.data.grid import Grid, index_after
from tsgan_lab.data.rules import Rules
from tsgan_lab.data.rules.padding import mask_leading_zeros
from tsgan_lab.data.rules.projection import ConstraintProjector
from tsgan_lab.data.stacking import Wide
from tsgan_lab.data.transforms.base import Rows
from tsgan_lab.data.transforms.chain import Chain
from tsgan_lab.data.windows import Series, fill_forward

_BLOCK_CELLS = 1_000_000  # transformed at a time, to bound the temporary arrays


@dataclass(frozen=True)
class Preprocessed:
    """One table in model space, with what is needed to decode samples that continue it."""

    series: Series
    first_position: int  # of its first row, in steps since the first training row
    chain_inputs: list[np.ndarray]  # each transform's input, for `Chain.inverse`
    # [row, column that was constant in training]: its last observed value. With value rules, NaN
    # from the row on which it first changes.
    constants: np.ndarray
    projector: ConstraintProjector | None = None  # applies the value rules, if there are any
    wide: Wide | None = None  # for a collection: `series`, with each member's own features


@dataclass(frozen=True)
class Preprocessor:
    """The transforms, calendar, bounds and value rules of a model. They are saved with it.

    `fit_preprocessor` fits one on the training rows.
    """

    columns: tuple[str, ...]
    grid: Grid
    seasons: tuple[int, ...]
    holidays: str | None
    known_covariates: tuple[str, ...]
    past_covariates: tuple[str, ...]
    chain: Chain
    train_range: np.ndarray  # [2, column]: the training rows' minimum and maximum
    bounds: np.ndarray  # [2, column]: the user's lower and upper limits, or ±inf
    covariate_moments: np.ndarray  # [2, covariate]: mean and sd
    rules: Rules | None = None  # for a collection, they cover one member's columns
    collection: Collection | None = None
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of each text covariate
    column_subset: np.ndarray | None = None  # positions among the model's columns; None for all
    known_range: np.ndarray | None = None  # [2, known covariate]: the training minimum and maximum
    # [known covariate, value]: True if a value counts as a gap wherever that covariate has one.
    skips: np.ndarray | None = None

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.known_covariates + self.past_covariates

    @property
    def value_names(self) -> list[str]:
        """The columns that the sampler draws jointly: for a collection, those of one member."""
        return self.collection.values if self.collection else list(self.columns)

    @property
    def column_rules(self) -> Rules | None:
        """The value rules for all `columns`: for a collection, repeated for each member."""
        if self.rules is None or self.collection is None:
            return self.rules
        return self.rules.of_columns(np.arange(len(self.columns)) % len(self.collection.values))

    def pooled_range(self, columns: int) -> np.ndarray:
        """[2, columns]: the training minimum and maximum, to judge a history or its paths by.

        A collection's range is pooled over its members, and repeated to fill `columns`, since a
        history may have other members than the training data.
        """
        if self.collection is None:
            return self.train_range
        width = len(self.collection.values)
        low, high = self.train_range.reshape(2, -1, width)
        return np.tile([low.min(0), high.max(0)], columns // width)

    def rows(self, frame: pd.DataFrame) -> Rows:
        """The transforms' input. With value rules, zeros from before a series began become gaps."""
        values = frame.to_numpy()
        values = values if self.rules is None else mask_leading_zeros(values)
        return Rows(values, self.grid.positions(frame.index), frame.index, self.columns)

    def encode(
        self, frame: pd.DataFrame, covariates: pd.DataFrame | None, ahead: int, horizon: int = 1
    ) -> Preprocessed:
        """Transform a table into model space, and build its features.

        Args:
            frame: The series, in the data's units.
            covariates: Their table, which may have no columns. With None there are no features at
                all, not even the calendar.
            ahead: How many rows past the end of `frame` the features must reach.
            horizon: The trained horizon, for the value rules.
        """
        rows, rules = self.rows(frame), self.column_rules
        values, chain_inputs = self._in_model_space(rows)
        last_observed = frame.loc[:, self._is_constant].ffill().to_numpy()
        in_training = self.train_range[0, self._is_constant]
        constants = np.where(np.isnan(last_observed), in_training, last_observed)
        projector = None
        if rules is not None:
            has_changed = np.fmax.accumulate(last_observed) > np.fmin.accumulate(last_observed)
            constants[has_changed] = np.nan
            projector = ConstraintProjector.on(rules, rows.values, self.seasons, horizon)
        values = self._without_skipped(values, frame.index, covariates, history=True)
        series, wide = self._tensors(values, frame.index, covariates, ahead)
        first_position = int(rows.positions[0])
        return Preprocessed(series, first_position, chain_inputs, constants, projector, wide)

    def decode(
        self, samples: np.ndarray, origins: np.ndarray, preprocessed: Preprocessed
    ) -> np.ndarray:
        """Undo the transforms on samples [path, origin, step, column], and clip to the bounds."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.chain.inverse(
                samples, origins, preprocessed.first_position, preprocessed.chain_inputs
            )
        # Nothing can be learnt from a column that never moved, so it stays where it last was.
        last, constant = preprocessed.constants[origins - 1, None], self._is_constant
        values[..., constant] = np.where(np.isnan(last), values[..., constant], last)
        return self.bounded(values)

    def bounded(self, values: np.ndarray) -> np.ndarray:
        """Clip values [..., column] to the bounds, in place."""
        if np.isfinite(self.bounds).any():
            np.clip(values, self.bounds[0], self.bounds[1], out=values)
        return values

    def series(
        self, values: np.ndarray, index: pd.Index, covariates: pd.DataFrame | None, ahead: int
    ) -> Series:
        """The training series, from values in model space. A collection's members are stacked."""
        values = self._without_skipped(values, index, covariates, history=False)
        series, wide = self._tensors(values, index, covariates, ahead)
        return series if wide is None else wide.stacked()

    def fit_chain(self, rows: Rows, fallback_range: np.ndarray) -> np.ndarray:
        """Fit the transforms, and return the rows in model space.

        A column of only gaps is fitted as if it alternated between the two ends of its
        `fallback_range` [2, column].
        """
        empty = np.isnan(rows.values).all(0)
        if not empty.any():
            return self.chain.fit(rows, self.seasons)
        values = rows.values.copy()
        values[:, empty] = fallback_range[np.arange(len(values)) % 2][:, empty]
        return np.where(empty, np.nan, self.chain.fit(replace(rows, values=values), self.seasons))

    def for_members(self, frame: pd.DataFrame, collection: Collection) -> "Preprocessor":
        """A copy for other members, with the transforms fitted again to their rows in `frame`."""
        width, count = len(collection.values), len(collection.ids)
        typical = np.tile(np.median(self.train_range.reshape(2, -1, width), 1), count)
        own = np.array([frame.min(), frame.max()], dtype=float)
        preprocessor = replace(
            self,
            columns=tuple(frame.columns),
            chain=Chain(self.chain.specs),
            train_range=np.where(np.isnan(own), typical, own),
            bounds=np.tile(self.bounds[:, :width], count),
            collection=collection,
        )
        preprocessor.fit_chain(preprocessor.rows(frame), typical)
        return preprocessor

    def for_columns(self, frame: pd.DataFrame, column_subset: np.ndarray) -> "Preprocessor":
        """A copy for some columns of a joint table. `frame` holds their training rows."""
        preprocessor = replace(
            self,
            columns=tuple(frame.columns),
            chain=Chain(self.chain.specs),
            train_range=self.train_range[:, column_subset],
            bounds=self.bounds[:, column_subset],
            rules=self.rules and self.rules.of_columns(column_subset),
            column_subset=column_subset,
            skips=None if self.skips is None else self.skips[:, column_subset],
        )
        preprocessor.fit_chain(preprocessor.rows(frame), preprocessor.train_range)
        return preprocessor

    def known_at(self, covariates: pd.DataFrame, times: pd.Index) -> np.ndarray:
        """The known covariates [row, member or 1, covariate], in their own units."""
        table = covariates.reindex(times).to_numpy().reshape(len(times), -1, len(self.covariates))
        return table[..., : len(self.known_covariates)]

    def _without_skipped(
        self, values: np.ndarray, index: pd.Index, covariates: pd.DataFrame | None, history: bool
    ) -> np.ndarray:
        """`values` [row, column], with NaN where `skips` says so."""
        if covariates is None or self.skips is None or not self.skips.any():
            return values
        skipped = skipped_cells(self.known_at(covariates, index), self.skips, history)
        by_member = values.reshape(len(values), -1, skipped.shape[2])
        return np.where(skipped, np.nan, by_member).reshape(values.shape)

    def _tensors(
        self, values: np.ndarray, index: pd.Index, covariates: pd.DataFrame | None, ahead: int
    ) -> tuple[Series, Wide | None]:
        """Add the calendar and the standardised covariates to values in model space."""
        tensor = torch.from_numpy(np.require(values, np.float32, ["C", "W"]))
        members = len(self.collection.ids) if self.collection else 1
        member_known, codes = torch.zeros(len(index) + ahead, members, 0), torch.zeros(members, 0)
        per_member = False
        if covariates is None:
            series = Series.of(tensor)
        else:
            times = index.append(index_after(index, ahead)) if ahead else index
            shared = torch.from_numpy(time_features(times, self.grid, self.seasons, self.holidays))
            past = None
            if self.covariates:
                mean, sd = self.covariate_moments
                # [row, member, covariate]; the middle axis has size 1 if all members share them.
                table = covariates.reindex(times).to_numpy().reshape(len(times), -1, len(mean))
                standardised = torch.from_numpy((table - mean) / sd).float()
                known, past = standardised.tensor_split([len(self.known_covariates)], dim=2)
                known = fill_forward(known.flatten(1)).view(known.shape)
                past, per_member = past[: len(index)].flatten(1), table.shape[1] > 1
                if per_member:
                    member_known = known
                else:
                    shared = torch.cat([shared, known[:, 0]], 1)
            clock = torch.from_numpy(clock_of(times, self.grid, self.seasons))
            series = replace(Series.of(tensor, shared, past), dates=self._dates(times), clock=clock)
            series = replace(series, events=self._events(times))
            if self.collection is not None:
                codes = torch.from_numpy(self.collection.codes())
        if self.collection is None:
            return series, None
        groups = torch.from_numpy(self.collection.groups())
        return series, Wide(series, member_known, codes, per_member, groups)

    def _dates(self, times: pd.Index) -> torch.Tensor | None:
        if self.grid.freq not in ("D", "B") or not isinstance(times, pd.DatetimeIndex):
            return None
        return torch.from_numpy(date_codes(self.grid.local(times)))

    def _events(self, times: pd.Index) -> torch.Tensor | None:
        if self.grid.step is None or not isinstance(times, pd.DatetimeIndex):
            return None
        return torch.from_numpy(event_codes(self.grid.local(times), self.grid.step, self.holidays))

    def _in_model_space(self, rows: Rows) -> tuple[np.ndarray, list[np.ndarray]]:
        """`Chain.forward`, in blocks if no transform looks back. That saves a table of doubles."""
        if self.chain.lookback:
            return self.chain.forward(rows)
        values = np.empty(rows.values.shape, np.float32)
        size = max(1, _BLOCK_CELLS // len(self.columns))
        for start in range(0, len(values), size):
            at = slice(start, start + size)
            block = Rows(rows.values[at], rows.positions[at], rows.index[at], rows.columns)
            values[at], inputs = self.chain.forward(block)
        return values, inputs

    @property
    def _is_constant(self) -> np.ndarray:
        """[column]: True if it never changed in training.

        Always False in a collection, where the other members show how a series may move.
        """
        return (self.train_range[0] == self.train_range[1]) & (self.collection is None)
