"""Everything that a fitted model consists of."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.encoder import Encoder
from tsgan_lab.inference.predictor import Predictor
from tsgan_lab.inference.sampler import Sampler


@dataclass(frozen=True)
class Fitted:
    name: str
    generator: dict[str, Any]  # the registered name and the settings that rebuild `sampler`
    sampler: Sampler
    encoder: Encoder
    tail: pd.DataFrame  # the data's last rows with their covariates: the default history
    spread: np.ndarray | None = None  # calibration factors per lead time
    reading: dict[str, Any] = field(default_factory=dict)  # how the user's file was read

    @property
    def context(self) -> int:
        return self.sampler.context + self.encoder.chain.lookback

    @property
    def covariates(self) -> tuple[str, ...]:
        """Those that it reads."""
        return self.encoder.covariates if self.sampler.reads_covariates else ()

    def on(self, dataset: Dataset) -> Predictor:
        """Ready to draw from any row of `dataset`, calibrated if the model is."""
        predictor = Predictor.on(self.sampler, self.encoder, dataset.frame, dataset.covariates)
        return replace(predictor, spread=self.spread)


def tail_of(dataset: Dataset, context: int) -> pd.DataFrame:
    """Enough last rows to forecast from, with an observed value in every column."""
    frame = dataset.frame
    last_seen = len(frame) - 1 - int(frame.notna().to_numpy()[::-1].argmax(0).max())
    start = max(0, min(len(frame) - max(context, 2 * dataset.horizon), last_seen))
    return pd.concat([frame.iloc[start:], dataset.covariates.iloc[start:]], axis=1).set_axis(
        dataset.covariates.index[start:]
    )
