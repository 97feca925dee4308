"""Everything that a fitted model consists of."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from tsgan_lab.data.arranging import flag_names
from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.rules.zeros import rows_read
from tsgan_lab.inference.predictor import Predictor, covariates_read, device_of
from tsgan_lab.inference.rolling import RollingPredictor
from tsgan_lab.inference.sampler import Sampler

_MIN_TAIL_ROWS = 2  # a saved model takes the step of an integer index from its first two rows


@dataclass(frozen=True)
class Fitted:
    """A sampler with its preprocessing and its default history. `Model` is its public wrapper."""

    name: str
    generator: dict[str, Any]  # the registered name and the settings that rebuild `sampler`
    sampler: Sampler
    preprocessor: Preprocessor
    tail: pd.DataFrame  # the data's last rows with their covariates: the default history
    spread: np.ndarray | None = None  # calibration factors per lead time
    reading: dict[str, Any] = field(default_factory=dict)  # how the user's file was read
    learnt_rows: int = 0  # how many rows the weights were fitted on, from the first training row
    # The model before its last refit, which can be scored on the rows that the refit added.
    earlier: "Fitted | None" = None
    shared: bool = False  # True if its tail and its members are synthetic

    @property
    def context(self) -> int:
        """The rows of history that the sampler and the transforms read together."""
        return self.sampler.context + self.preprocessor.chain.lookback

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates that the sampler reads, the known ones first."""
        return covariates_read(self.sampler, self.preprocessor)

    @property
    def known_covariates(self) -> tuple[str, ...]:
        """Those of `covariates` that a draw needs for each of its steps."""
        return tuple(name for name in self.covariates if name in self.preprocessor.known_covariates)

    @property
    def unread_covariates(self) -> tuple[str, ...]:
        """The covariates that the sampler ignores, with a text one's name in place of its flags."""
        levels, read = self.preprocessor.levels, self.covariates
        text_of = {flag: name for name in levels for flag in flag_names([name], levels)}
        unread = (name for name in self.preprocessor.covariates if name not in read)
        return tuple(dict.fromkeys(text_of.get(name, name) for name in unread))

    def to(self, device: torch.device) -> "Fitted":
        """This model on `device`, copied if it is elsewhere. `earlier` is not moved."""
        if device_of(self.sampler) == device:
            return self
        return replace(self, sampler=copy.deepcopy(self.sampler).to(device))

    def on(self, dataset: Dataset, rescale: bool = True) -> Predictor:
        """A predictor that draws from any origin in `dataset` as `forecast` would have.

        Without `rescale`, a collection keeps the transforms of its training rows at every origin.
        """
        preprocessor = self.preprocessor
        if dataset.collection is not None and dataset.collection != preprocessor.collection:
            preprocessor = preprocessor.for_members(dataset.train, dataset.collection)
        predictor = Predictor.on(self.sampler, preprocessor, dataset.frame, dataset.covariates)
        predictor = replace(predictor, spread=self.spread)
        if any(step.leaks for step in preprocessor.chain.steps):  # it is meant to read later rows
            return predictor
        return RollingPredictor(
            **vars(predictor), frame=dataset.frame, covariates=dataset.covariates, rescale=rescale
        )

    def narrowed(self, dataset: Dataset, max_columns: int) -> tuple["Fitted", Dataset]:
        """The model and the data on a fixed random sample of about `max_columns` columns.

        This makes scoring a wide table cheaper. A collection is sampled by whole members, and only
        series with values after the training rows are chosen, if there are any. Both come back
        unchanged if the table is narrow enough, or if the sampler must draw all columns at once.
        """
        collection = dataset.collection
        width = len(collection.values) if collection else 1
        if dataset.frame.shape[1] <= max_columns or not (collection or self.sampler.columnwise):
            return self, dataset
        scorable = dataset.frame.iloc[dataset.train_end :].notna().any().to_numpy()
        candidates = np.flatnonzero(scorable.reshape(-1, width).any(1) | ~scorable.any())
        count = max(1, max_columns // width)
        chosen = np.sort(np.random.default_rng(0).permutation(candidates)[:count])
        subset = dataset.some(chosen)
        if subset.collection is None:
            preprocessor = self.preprocessor.for_columns(subset.train, chosen)
        else:
            preprocessor = self.preprocessor.for_members(subset.train, subset.collection)
        return replace(self, preprocessor=preprocessor), subset


def tail_of(dataset: Dataset, context: int, max_rows: int | None = None) -> pd.DataFrame:
    """The data's last rows and their covariates, which a model keeps as its default history.

    They cover `context`, two horizons and each column's last observed value, unless `max_rows`
    allows fewer.
    """
    frame = dataset.frame
    rows = max(context, 2 * dataset.horizon)
    # The rule for exact zeros reads further back than most samplers. This does not ask whether the
    # model uses that rule: a config has `data.rules` even under `model.rules=never`.
    has_rule_settings = dataset.settings.rules is not None
    if has_rule_settings and (frame == 0).any(axis=None):
        rows = max(rows, rows_read(dataset.seasons))
    longest_closing_gap = int(frame.notna().to_numpy()[::-1].argmax(0).max())
    rows = max(rows, longest_closing_gap + 1)
    if max_rows is not None:
        rows = min(rows, max(_MIN_TAIL_ROWS, max_rows))
    start = max(0, len(frame) - rows)
    covariates = dataset.covariates.iloc[start:]
    return pd.concat([frame.iloc[start:].reindex(covariates.index), covariates], axis=1)
