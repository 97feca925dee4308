"""What a report section is given (`Evidence`), and what it returns (`Section`)."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

if TYPE_CHECKING:  # `compare` needs `Section`, and should not wait for torch to be imported
    from tsgan_lab.data.dataset import Dataset
    from tsgan_lab.evaluation.backtest import Backtest, Scores
    from tsgan_lab.inference.fitted import Fitted
    from tsgan_lab.inference.predictor import Predictor


@dataclass(frozen=True)
class Evidence:
    """The data, models and scores of a finished run, which every report section is given.

    Attributes:
        dataset: The data. `dataset.frame` is the whole table in its own units, and `dataset.train`
            and `dataset.test` are its splits.
        models: The fitted models by name, on the CPU: the run's own first, then the baselines.
        test: The full-horizon backtest. It has `origins`, `horizon`, `paths` and `seed`, and
            `truth()` gives the real values [origin, step, column], with NaN for gaps.
        scores: `scores[model]["horizon"]` and `scores[model]["one_step"]` hold the scores that
            docs/scores.md lists. Empty if the run has no test rows; `test` then has no origins.
        calibration: What metrics.json holds under `calibration`. Empty if none was tried.
        curves: The (step, value) points logged in training, by tag, such as "validation/crps".
            Empty for a model that is fitted in closed form.
        whole: All of the data. It differs from `dataset` only for a collection so large that
            `dataset` is a sample of its members. If it is None, use `dataset`.

    Examples:
        A section that reports the bias of the forecasts::

            @SECTIONS.register("bias")
            def bias(evidence: Evidence) -> Section | None:
                if not evidence.scores:
                    return None  # no test rows, so the section is left out
                test = evidence.test
                paths = evidence.predictor.draw(test.origins, test.horizon, test.paths, test.seed)
                error = float(np.nanmean(paths - test.truth()))
                return Section("Bias", [f"The mean error is {error:.3g}."], {"mean_error": error})
    """

    dataset: Dataset
    models: dict[str, Fitted]
    test: Backtest
    scores: dict[str, dict[str, Scores]]
    calibration: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    whole: Dataset | None = None

    @property
    def name(self) -> str:
        """The name of the run's own model."""
        return next(iter(self.models))

    @property
    def model(self) -> Fitted:
        """The run's own model."""
        return self.models[self.name]

    @cached_property
    def predictor(self) -> Predictor:
        """The run's own model, ready to forecast from any row of the dataset.

        `predictor.draw(origins, horizon, paths, seed)` returns [path, origin, step, column] in the
        data's units. `models[name].on(dataset)` gives the same for a baseline.
        """
        return self.model.on(self.dataset)

    @cached_property
    def lead_column(self) -> int:
        """The column shown where there is room for only one: the first that varies in the test."""
        return int(np.argmax(self.dataset.test.std() > 0))

    def horizon_scores(self, key: str) -> dict[str, Any]:
        """One full-horizon score of every model.

        Args:
            key: The score's key in metrics.json, such as "crps".

        Returns:
            The score by model name, or None for a score that this run does not have.
        """
        return {name: scores["horizon"].get(key) for name, scores in self.scores.items()}


@dataclass
class Section:
    """One part of a report, as a function registered in `SECTIONS` returns it.

    All text is escaped, so it cannot hold HTML.

    Attributes:
        title: The heading.
        blocks: The content, in order. A string is a paragraph, a DataFrame a table, and a
            matplotlib `Figure` an image. A section without blocks gets no heading.
        metrics: Figures for metrics.json, where they go under `checks.<registered name>`.
        warnings: Sentences that are shown under the verdict, and printed when the run ends.
        verdict: Sentences that open the report's verdict. A section that has any is placed
            before the scores.

    Examples:
        A table with a note, and one figure for metrics.json::

            gaps = evidence.dataset.frame.isna().mean().to_frame("share of gaps")
            Section(
                "Gaps",
                blocks=["Gaps are never scored.", gaps],
                metrics={"worst": float(gaps["share of gaps"].max())},
            )
    """

    title: str
    blocks: list[str | Figure | pd.DataFrame] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    verdict: list[str] = field(default_factory=list)
