"""Carries a series into model space and samples back out of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from tsgan_lab.data.dataset import Dataset, select_columns
from tsgan_lab.data.features import time_features
from tsgan_lab.data.grid import Grid, index_after
from tsgan_lab.data.transforms.base import Rows
from tsgan_lab.data.transforms.chain import Chain
from tsgan_lab.data.windows import Series, Shape, fill_forward
from tsgan_lab.errors import TsganError

_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class Encoded:
    series: Series
    first_position: int
    inputs: list[np.ndarray]  # for `Chain.inverse`
    held: np.ndarray  # [row, constant column], the last observed value


@dataclass(frozen=True)
class Encoder:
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

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.known_covariates + self.past_covariates

    def rows(self, frame: pd.DataFrame) -> Rows:
        return Rows(frame.to_numpy(), self.grid.positions(frame.index), frame.index, self.columns)

    def encode(self, frame: pd.DataFrame, covariates: pd.DataFrame | None, ahead: int) -> Encoded:
        """Features reach `ahead` rows past the frame. Without `covariates` there are none."""
        rows = self.rows(frame)
        values, inputs = self._in_model_space(rows)
        held = frame.loc[:, self._constant].ffill().to_numpy()
        held = np.where(np.isnan(held), self.train_range[0, self._constant], held)
        series = self.series(values, frame.index, covariates, ahead)
        return Encoded(series, int(rows.positions[0]), inputs, held)

    def decode(self, samples: np.ndarray, origins: np.ndarray, encoded: Encoded) -> np.ndarray:
        """Samples [path, origin, step, column] in the user's units and within bounds."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.chain.inverse(samples, origins, encoded.first_position, encoded.inputs)
        # Nothing can be learnt from a column that never moved, so it stays where it last was.
        values[..., self._constant] = encoded.held[origins - 1, None]
        if np.isfinite(self.bounds).any():
            np.clip(values, self.bounds[0], self.bounds[1], out=values)
        return values

    def series(
        self, values: np.ndarray, index: pd.Index, covariates: pd.DataFrame | None, ahead: int
    ) -> Series:
        tensor = torch.from_numpy(np.require(values, np.float32, ["C", "W"]))
        if covariates is None:
            return Series.of(tensor)
        times = index.append(index_after(index, ahead))
        calendar = torch.from_numpy(time_features(times, self.grid, self.seasons, self.holidays))
        if not self.covariates:
            return Series.of(tensor, calendar)
        mean, sd = self.covariate_moments
        extra = torch.from_numpy((covariates.reindex(times).to_numpy() - mean) / sd).float()
        known, past = extra.tensor_split([len(self.known_covariates)], dim=1)
        return Series.of(tensor, torch.cat([calendar, fill_forward(known)], 1), past[: len(index)])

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
        return self.train_range[0] == self.train_range[1]


def fit_encoder(
    dataset: Dataset, transforms: Sequence[Mapping[str, Any]]
) -> tuple[Encoder, Shape, np.ndarray]:
    """Also returns the shape that networks are built for, and the training rows in model space."""
    train, settings = dataset.train, dataset.settings
    covariates = dataset.covariates.iloc[: dataset.train_end]
    sd = covariates.std(ddof=0).where(covariates.max() > covariates.min(), 1.0)
    encoder = Encoder(
        columns=tuple(train.columns),
        grid=Grid.of(train.index),
        seasons=dataset.seasons,
        holidays=settings.holidays,
        known_covariates=settings.known_covariates,
        past_covariates=settings.past_covariates,
        chain=Chain(transforms),
        train_range=np.array([train.min(), train.max()], dtype=float),
        bounds=_bounds(dataset),
        covariate_moments=np.array([covariates.mean(), sd], dtype=float),
    )
    calendar = time_features(train.index[:2], encoder.grid, dataset.seasons, settings.holidays)
    shape = Shape(
        columns=train.shape[1],
        context=dataset.context,
        horizon=dataset.horizon,
        seasons=dataset.seasons,
        train_rows=len(train),
        context_given=settings.context is not None,
        calendar=calendar.shape[1],
        known=calendar.shape[1] + len(settings.known_covariates),
        past=len(settings.past_covariates),
    )
    return encoder, shape, encoder.chain.fit(encoder.rows(train), dataset.seasons)


def _bounds(dataset: Dataset) -> np.ndarray:
    given, frame = dataset.settings.bounds, dataset.frame
    bounds = np.tile([[-np.inf], [np.inf]], frame.shape[1])
    by_column = given if isinstance(given, dict) else dict.fromkeys(frame, given or (None, None))
    names = select_columns(frame.iloc[:0], list(by_column), "bounded column").columns
    for name, (low, high) in zip(names, by_column.values(), strict=True):
        ends = -np.inf if low is None else low, np.inf if high is None else high
        if ends[0] >= ends[1]:
            raise TsganError(
                f"data.bounds=[{low},{high}] must be [lowest, highest], in that order."
            )
        bounds[:, frame.columns.get_loc(name)] = ends
    return bounds
