"""Everything that a fitted model consists of."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.rules.zeros import rows_read
from tsgan_lab.inference.predictor import Predictor, device_of
from tsgan_lab.inference.sampler import Sampler


@dataclass(frozen=True)
class Fitted:
    name: str
    generator: dict[str, Any]  # the registered name and the settings that rebuild `sampler`
    sampler: Sampler
    preprocessor: Preprocessor
    tail: pd.DataFrame  # the data's last rows with their covariates: the default history
    spread: np.ndarray | None = None  # calibration factors per lead time
    reading: dict[str, Any] = field(default_factory=dict)  # how the user's file was read
    learnt_rows: int = 0  # from the first training row on
    earlier: "Fitted | None" = None  # before its last refit: the model to score on those rows

    @property
    def context(self) -> int:
        return self.sampler.context + self.preprocessor.chain.lookback

    @property
    def covariates(self) -> tuple[str, ...]:
        """Those that it reads."""
        return self.preprocessor.covariates if self.sampler.reads_covariates else ()

    def to(self, device: torch.device) -> "Fitted":
        """A copy that draws on `device`, unless this one does. `earlier` stays where it is."""
        if device_of(self.sampler) == device:
            return self
        return replace(self, sampler=copy.deepcopy(self.sampler).to(device))

    def on(self, dataset: Dataset) -> Predictor:
        """Ready to draw from any row of `dataset`, calibrated if the model is."""
        preprocessor = self.preprocessor
        if dataset.collection is not None and dataset.collection != preprocessor.collection:
            preprocessor = preprocessor.for_members(dataset.train, dataset.collection)
        predictor = Predictor.on(self.sampler, preprocessor, dataset.frame, dataset.covariates)
        return replace(predictor, spread=self.spread)

    def narrowed(self, dataset: Dataset, most: int) -> tuple["Fitted", Dataset]:
        """On about `most` columns, which stand for all, if the model can draw some alone."""
        collection = dataset.collection
        width = len(collection.values) if collection else 1
        if dataset.frame.shape[1] <= most or not (collection or self.sampler.columnwise):
            return self, dataset
        later = dataset.frame.iloc[dataset.train_end :].notna().any().to_numpy()
        present = np.flatnonzero(later.reshape(-1, width).any(1) | ~later.any())
        chosen = np.sort(np.random.default_rng(0).permutation(present)[: max(1, most // width)])
        some = dataset.some(chosen)
        if some.collection is None:
            return replace(
                self, preprocessor=self.preprocessor.for_columns(some.train, chosen)
            ), some
        return replace(
            self, preprocessor=self.preprocessor.for_members(some.train, some.collection)
        ), some


def tail_of(dataset: Dataset, context: int, most: int | None = None) -> pd.DataFrame:
    """Enough last rows to forecast from, with an observed value in every column."""
    frame = dataset.frame
    last_seen = len(frame) - 1 - int(frame.notna().to_numpy()[::-1].argmax(0).max())
    if dataset.settings.rules is not None:  # the chance of a zero is read from the same rows
        context = max(context, rows_read(dataset.seasons) * bool((frame == 0).any(axis=None)))
    start = max(0, min(len(frame) - max(context, 2 * dataset.horizon), last_seen))
    if most is not None:
        start = max(start, len(frame) - max(2, most))
    return pd.concat([frame.iloc[start:], dataset.covariates.iloc[start:]], axis=1).set_axis(
        dataset.covariates.index[start:]
    )
