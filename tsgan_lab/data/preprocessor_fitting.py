"""Fit a preprocessor on a dataset's training rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data import defaults
from tsgan_lab.data.arranging import match_names
from tsgan_lab.data.covariate_gaps import find_skips
from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.features import time_features, yearly_features
from tsgan_lab.data.grid import Grid
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.rules import Rules, find_rules
from tsgan_lab.data.rules.padding import mask_leading_zeros
from tsgan_lab.data.transforms.chain import Chain
from tsgan_lab.data.transforms.offset import with_shared_offsets
from tsgan_lab.data.windows import Shape
from tsgan_lab.errors import TsganError


def fit_preprocessor(
    dataset: Dataset,
    transforms: Sequence[Mapping[str, Any]],
    with_rules: bool = False,
    with_skips: bool = False,
) -> tuple[Preprocessor, Shape, np.ndarray]:
    """Fit the `transforms`, and if asked the value rules and `skips`, on the training rows.

    Returns:
        The preprocessor, the shape to build networks for, and the training rows in model space.
    """
    train, settings, collection = dataset.train, dataset.settings, dataset.collection
    ranges = _train_range(dataset)
    transforms = with_shared_offsets(transforms, ranges.reshape(2, -1, len(dataset.value_names)))
    preprocessor = Preprocessor(
        columns=tuple(train.columns),
        grid=Grid.of(train.index),
        seasons=dataset.seasons,
        holidays=settings.holidays,
        known_covariates=settings.known_covariates,
        past_covariates=settings.past_covariates,
        chain=Chain(transforms),
        train_range=ranges,
        bounds=_bounds(dataset),
        covariate_moments=_covariate_moments(dataset),
        rules=_rules(dataset) if with_rules else None,
        collection=collection,
        levels=dataset.levels,
    )
    calendar = time_features(train.index[:2], preprocessor.grid, dataset.seasons, settings.holidays)
    ordinary = time_features(train.index[:2], preprocessor.grid, dataset.seasons, None).shape[1]
    attributes = collection.codes().shape[1] if collection else 0
    cycles = defaults.calendar_cycles(preprocessor.grid.step, dataset.validation_end)
    shape = Shape(
        columns=len(dataset.value_names),
        context=dataset.context,
        horizon=dataset.horizon,
        seasons=dataset.seasons,
        train_rows=dataset.member_rows,
        context_given=settings.context is not None,
        calendar=calendar.shape[1],
        known=calendar.shape[1] + len(settings.known_covariates) + attributes,
        past=len(settings.past_covariates),
        members=len(collection.ids) if collection else 0,
        attributes=attributes,
        cycles=(settings.seasons is None and cycles) or dataset.seasons,
        spare_rows=dataset.validation_end - dataset.train_end,
        yearly=yearly_features(preprocessor.grid, settings.holidays),
        holiday=ordinary if ordinary < calendar.shape[1] else None,  # their features come last
    )
    preprocessor = _with_known_covariates(preprocessor, dataset, with_skips)
    values = preprocessor.fit_chain(preprocessor.rows(train), preprocessor.train_range)
    return preprocessor, shape, values


def with_more_rows(preprocessor: Preprocessor, dataset: Dataset) -> tuple[Preprocessor, np.ndarray]:
    """Update the ranges, the value rules and the rows to skip, for a refit on more training rows.

    The transforms are not fitted again, since the trained weights rely on them.

    Returns:
        The preprocessor, and the training rows in model space.
    """
    rules = None if preprocessor.rules is None else _rules(dataset)
    preprocessor = replace(preprocessor, train_range=_train_range(dataset), rules=rules)
    preprocessor = _with_known_covariates(preprocessor, dataset, preprocessor.skips is not None)
    rows = preprocessor.rows(dataset.train)
    for step in preprocessor.chain.steps:
        rows = replace(rows, values=step.for_training(rows))
    return preprocessor, rows.values


def _with_known_covariates(
    preprocessor: Preprocessor, dataset: Dataset, with_skips: bool
) -> Preprocessor:
    """A copy with the known covariates' range, and if asked with `skips`."""
    if not preprocessor.known_covariates:
        return preprocessor
    index = dataset.train.index
    known = preprocessor.known_at(dataset.covariates, index)
    known_range = np.array([np.nanmin(known, (0, 1)), np.nanmax(known, (0, 1))])
    skips = None
    if with_skips:
        mean, sd = preprocessor.covariate_moments[:, : known.shape[2]]
        values = preprocessor.rows(dataset.train).values
        values = values.reshape(len(index), -1, len(dataset.value_names))
        calendar = time_features(index, preprocessor.grid, dataset.seasons, preprocessor.holidays)
        skips = find_skips(values, (known - mean) / sd, calendar)
    return replace(preprocessor, known_range=known_range, skips=skips)


def _rules(dataset: Dataset) -> Rules:
    values, names = mask_leading_zeros(dataset.train.to_numpy()), dataset.value_names
    return find_rules(values, names, dataset.settings.rules, dataset.seasons, dataset.horizon)


def _train_range(dataset: Dataset) -> np.ndarray:
    """[2, column]: the minimum and maximum of the training rows.

    A column that begins later takes those of its validation rows, or else the columns' medians.
    """
    ends = np.array([dataset.train.min(), dataset.train.max()], dtype=float)
    late = np.isnan(ends[0])
    if late.any():
        later = dataset.frame.iloc[dataset.train_end : dataset.validation_end, late]
        ends[:, late] = later.min(), later.max()
        ends = np.where(np.isnan(ends), np.nanmedian(ends, 1, keepdims=True), ends)
    return ends


def _covariate_moments(dataset: Dataset) -> np.ndarray:
    """[2, covariate]: the mean and sd of the training rows. A constant covariate has sd 1."""
    settings, table = dataset.settings, dataset.covariates.iloc[: dataset.train_end]
    count = len(settings.known_covariates) + len(settings.past_covariates)
    if table.shape[1] > count:  # each member has its own covariates: pool them
        table = pd.DataFrame(table.to_numpy().reshape(-1, count))
    sd = table.std(ddof=0).where(table.max() > table.min(), 1.0)
    return np.array([table.mean(), sd], dtype=float)


def _bounds(dataset: Dataset) -> np.ndarray:
    """[2, column]: the lower and upper limits from `data.bounds`; ±inf where there is none."""
    given, columns = dataset.settings.bounds, dataset.value_names
    bounds = np.tile([[-np.inf], [np.inf]], len(columns))
    by_column = given if isinstance(given, dict) else dict.fromkeys(columns, given or (None, None))
    place = {name: number for number, name in enumerate(columns)}
    names = match_names(columns, list(by_column), "bounded column")
    for name, (low, high) in zip(names, by_column.values(), strict=True):
        ends = -np.inf if low is None else low, np.inf if high is None else high
        if ends[0] >= ends[1]:
            raise TsganError(
                f"data.bounds=[{low},{high}] must be [lowest, highest], in that order."
            )
        bounds[:, place[name]] = ends
    return np.tile(bounds, dataset.frame.shape[1] // len(columns))
