"""A copy of a window model that holds no real row, id or figure of one member."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tsgan_lab.data.collection import Collection
from tsgan_lab.data.members.schema import LEAST_MEMBERS, FreshIds
from tsgan_lab.data.pooling import pooled_range
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.attributes import draw_attributes
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.windows import WindowSampler, draw_windows


def shareable(fitted: Fitted) -> Fitted:
    """Synthetic members take the place of the real ones, and synthetic rows that of the tail."""
    preprocessor, collection = fitted.preprocessor, fitted.preprocessor.collection
    has_own_figures = any(step.fitted for step in preprocessor.chain.steps)
    if not isinstance(fitted.sampler, WindowSampler) or has_own_figures:
        raise TsganError(
            f"This {fitted.name} model needs real rows or figures of them to draw, so it cannot be "
            "saved with share=True. Train model=panel, or model=windowgan with its own transforms."
        )
    rows = fitted.tail.iloc[:, : len(preprocessor.columns)].dropna(how="all").index
    times = fitted.tail.loc[: rows[-1]].index
    covariates = list(fitted.tail.columns[len(preprocessor.columns) :])
    if collection is not None:
        preprocessor = _with_new_members(preprocessor, collection)
        if collection.own_covariates:
            covariates = _labels(preprocessor.collection, preprocessor.covariates)
    reading = {key: value for key, value in fitted.reading.items() if key != "columns"}
    shared = replace(fitted, preprocessor=preprocessor, reading=reading, earlier=None, shared=True)
    start = int(preprocessor.grid.positions(times)[0])
    drawn = draw_windows(shared, len(collection.ids) if collection else 1, len(times), 0, at=start)
    tail = pd.DataFrame(np.hstack(list(drawn.samples)), times, list(preprocessor.columns))
    return replace(shared, tail=tail.reindex(columns=[*tail, *covariates]))


def _with_new_members(preprocessor: Preprocessor, collection: Collection) -> Preprocessor:
    count, width = len(collection.ids), len(collection.values)
    if count < LEAST_MEMBERS:
        raise TsganError(
            f"The model has too few members to hide any among them: {count}, where share=True "
            f"needs {LEAST_MEMBERS}. Train it on more."
        )
    ids = FreshIds.beside(pd.Series(collection.ids, name="id")).of(np.arange(count)).tolist()
    collection = collection.without_rare_levels()
    attributes = draw_attributes(collection, {}, count, np.random.default_rng(0))
    collection = collection.with_members(ids, attributes)
    ends = preprocessor.train_range.reshape(2 * count, width)
    pooled = [pooled_range(column, np.tile(np.arange(count), 2)) for column in ends.T]
    return replace(
        preprocessor,
        columns=tuple(_labels(collection, collection.values)),
        train_range=np.tile(np.transpose(pooled), count),
        collection=collection,
    )


def _labels(collection: Collection | None, names: list[str] | tuple[str, ...]) -> list[str]:
    """The wide table's column names, as the reader would give them."""
    assert collection is not None
    if list(names) == collection.values and len(names) == 1:
        return collection.ids
    return [f"{name} [{member}]" for member in collection.ids for name in names]
