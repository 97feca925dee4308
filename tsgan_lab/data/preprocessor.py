"""Carries a series into model space and samples back out of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import torch

from tsgan_lab.data.calendar import date_codes
from tsgan_lab.data.clock import clock_of
from tsgan_lab.data.collection import Collection
from tsgan_lab.data.features import time_features
from tsgan_lab.data.grid import Grid, index_after
from tsgan_lab.data.rules import Rules
from tsgan_lab.data.rules.padding import mask_leading_zeros
from tsgan_lab.data.rules.projection import ConstraintProjector
from tsgan_lab.data.stacking import Wide
from tsgan_lab.data.transforms.base import Rows
from tsgan_lab.data.transforms.chain import Chain
from tsgan_lab.data.windows import Series, fill_forward

_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class Preprocessed:
    series: Series
    first_position: int
    inputs: list[np.ndarray]  # for `Chain.inverse`
    held: np.ndarray  # [row, constant column], the last observed value; NaN once it has moved
    projector: ConstraintProjector | None = None
    wide: Wide | None = None  # of a collection; it holds `series`


@dataclass(frozen=True)
class Preprocessor:
    """Fitted on training rows, and saved with the model."""

    columns: tuple[str, ...]
    grid: Grid
    seasons: tuple[int, ...]
    holidays: str | None
    known_covariates: tuple[str, ...]
    past_covariates: tuple[str, ...]
    chain: Chain
    train_range: np.ndarray  # [2, column]
    bounds: np.ndarray  # [2, column]
    covariate_moments: np.ndarray  # [2, covariate]: mean and sd
    rules: Rules | None = None  # in a collection, of one member's columns
    collection: Collection | None = None
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of covariates that are text
    picked: np.ndarray | None = None  # which of the model's columns these are, if only some

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.known_covariates + self.past_covariates

    @property
    def column_rules(self) -> Rules | None:
        """`rules` for every one of `columns`."""
        if self.rules is None or self.collection is None:
            return self.rules
        return self.rules.of_columns(np.arange(len(self.columns)) % len(self.collection.values))

    def rows(self, frame: pd.DataFrame) -> Rows:
        values = frame.to_numpy()
        values = values if self.rules is None else mask_leading_zeros(values)
        return Rows(values, self.grid.positions(frame.index), frame.index, self.columns)

    def encode(
        self, frame: pd.DataFrame, covariates: pd.DataFrame | None, ahead: int, horizon: int = 1
    ) -> Preprocessed:
        """Features reach `ahead` rows past the frame. Without `covariates` there are none."""
        rows, constant, rules = self.rows(frame), self._constant, self.column_rules
        values, inputs = self._in_model_space(rows)
        held = frame.loc[:, constant].ffill().to_numpy()
        if rules is not None:
            moved = np.fmax.accumulate(held) > np.fmin.accumulate(held)
        held = np.where(np.isnan(held), self.train_range[0, constant], held)
        projector = None
        if rules is not None:
            held[moved] = np.nan
            projector = ConstraintProjector.on(rules, rows.values, self.seasons, horizon)
        series, wide = self._tensors(values, frame.index, covariates, ahead)
        return Preprocessed(series, int(rows.positions[0]), inputs, held, projector, wide)

    def decode(
        self, samples: np.ndarray, origins: np.ndarray, preprocessed: Preprocessed
    ) -> np.ndarray:
        """Samples [path, origin, step, column] in the user's units."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.chain.inverse(
                samples, origins, preprocessed.first_position, preprocessed.inputs
            )
        # Nothing can be learnt from a column that never moved, so it stays where it last was.
        held, constant = preprocessed.held[origins - 1, None], self._constant
        values[..., constant] = np.where(np.isnan(held), values[..., constant], held)
        return self.bounded(values)

    def bounded(self, values: np.ndarray) -> np.ndarray:
        if np.isfinite(self.bounds).any():
            np.clip(values, self.bounds[0], self.bounds[1], out=values)
        return values

    def series(
        self, values: np.ndarray, index: pd.Index, covariates: pd.DataFrame | None, ahead: int
    ) -> Series:
        """As a sampler learns from it: a collection's members lie end to end."""
        series, wide = self._tensors(values, index, covariates, ahead)
        return series if wide is None else wide.stacked()

    def fit_chain(self, rows: Rows, stand_ins: np.ndarray) -> np.ndarray:
        """Fit the transforms, and return the rows in model space.

        A column without a value is scaled as if it ranged over its `stand_ins` [2, column].
        """
        empty = np.isnan(rows.values).all(0)
        if not empty.any():
            return self.chain.fit(rows, self.seasons)
        values = rows.values.copy()
        values[:, empty] = stand_ins[np.arange(len(values)) % 2][:, empty]
        return np.where(empty, np.nan, self.chain.fit(replace(rows, values=values), self.seasons))

    def for_members(self, frame: pd.DataFrame, collection: Collection) -> "Preprocessor":
        """For other series of the same process, each scaled by its own rows in `frame`."""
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

    def for_columns(self, frame: pd.DataFrame, picked: np.ndarray) -> "Preprocessor":
        """For some columns of a table that is no collection. `frame` has their training rows."""
        preprocessor = replace(
            self,
            columns=tuple(frame.columns),
            chain=Chain(self.chain.specs),
            train_range=self.train_range[:, picked],
            bounds=self.bounds[:, picked],
            rules=self.rules and self.rules.of_columns(picked),
            picked=picked,
        )
        preprocessor.fit_chain(preprocessor.rows(frame), preprocessor.train_range)
        return preprocessor

    def _tensors(
        self, values: np.ndarray, index: pd.Index, covariates: pd.DataFrame | None, ahead: int
    ) -> tuple[Series, Wide | None]:
        tensor = torch.from_numpy(np.require(values, np.float32, ["C", "W"]))
        members = len(self.collection.ids) if self.collection else 1
        own_known, codes = torch.zeros(len(index) + ahead, members, 0), torch.zeros(members, 0)
        own = False
        if covariates is None:
            series = Series.of(tensor)
        else:
            times = index.append(index_after(index, ahead))
            shared = torch.from_numpy(time_features(times, self.grid, self.seasons, self.holidays))
            past = None
            if self.covariates:
                mean, sd = self.covariate_moments
                table = covariates.reindex(times).to_numpy().reshape(len(times), -1, len(mean))
                extra = torch.from_numpy((table - mean) / sd).float()
                known, past = extra.tensor_split([len(self.known_covariates)], dim=2)
                known = fill_forward(known.flatten(1)).view(known.shape)
                past, own = past[: len(index)].flatten(1), table.shape[1] > 1
                if own:
                    own_known = known
                else:
                    shared = torch.cat([shared, known[:, 0]], 1)
            clock = torch.from_numpy(clock_of(times, self.grid, self.seasons))
            series = replace(Series.of(tensor, shared, past), dates=self._dates(times), clock=clock)
            if self.collection is not None:
                codes = torch.from_numpy(self.collection.codes())
        return series, Wide(series, own_known, codes, own) if self.collection else None

    def _dates(self, times: pd.Index) -> torch.Tensor | None:
        if self.grid.freq not in ("D", "B") or not isinstance(times, pd.DatetimeIndex):
            return None
        return torch.from_numpy(date_codes(self.grid.local(times)))

    def _in_model_space(self, rows: Rows) -> tuple[np.ndarray, list[np.ndarray]]:
        """In blocks where the chain allows, so that no second table of doubles is held."""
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
    def _constant(self) -> np.ndarray:
        """No member of a collection counts, since the others show how it may move."""
        return (self.train_range[0] == self.train_range[1]) & (self.collection is None)
