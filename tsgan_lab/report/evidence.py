"""All that a report's sections may look at, and what they hand back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.evaluation.backtest import Backtest, Scores
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.predictor import Predictor


@dataclass(frozen=True)
class Evidence:
    dataset: Dataset
    models: dict[str, Fitted]  # the run's own first, then the baselines
    test: Backtest  # the full-horizon backtest: origins, horizon, paths, seed, truth()
    scores: dict[str, dict[str, Scores]]  # by model, then "horizon" or "one_step"
    calibration: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # of training
    whole: Dataset | None = None  # a large collection, of which `dataset` is a sample

    @property
    def name(self) -> str:
        return next(iter(self.models))

    @property
    def model(self) -> Fitted:
        return self.models[self.name]

    @cached_property
    def predictor(self) -> Predictor:
        """The run's own model on the dataset; `models[name].on(dataset)` gives a baseline's."""
        return self.model.on(self.dataset)

    @cached_property
    def lead_column(self) -> int:
        """The column shown where there is room for only one: the first that varies in the test."""
        return int(np.argmax(self.dataset.test.std() > 0))

    def horizon_scores(self, key: str) -> dict[str, Any]:
        return {name: scores["horizon"].get(key) for name, scores in self.scores.items()}


@dataclass
class Section:
    """Blocks are shown in order: a string is a paragraph, and all text is escaped."""

    title: str
    blocks: list[str | Figure | pd.DataFrame] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)  # for `checks` in metrics.json
    warnings: list[str] = field(default_factory=list)  # shown under the verdict
    verdict: list[str] = field(default_factory=list)  # sentences that open the report
