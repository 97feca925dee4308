"""How well a model answers questions about whole paths. Only gapless real paths are asked."""

from collections.abc import Callable

import numpy as np

from tsgan_lab.evaluation.metrics import Mean
from tsgan_lab.evaluation.outcome import Outcome


class PathQuestion(Mean):
    """Means of the answers to one question, in the order of `FIELDS`."""

    FIELDS = ("real", "generated", "crps", "coverage_90")

    def __init__(self, question: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__([len(self.FIELDS)])
        self.question = question

    def update(self, outcome: Outcome) -> None:
        drawn, real = (self.question(a).astype(float) for a in (outcome.samples, outcome.truth))
        answers = Outcome(drawn, real)
        fields = np.stack([real, drawn.mean(0), answers.crps, answers.covered(0.9)])
        self.add(fields, outcome.observed.all(1), (1, 2))


class Crossing(Mean):
    """How often paths rise above `level` [column], and the Brier score of that chance."""

    FIELDS = ("real", "generated", "brier")

    def __init__(self, level: np.ndarray) -> None:
        super().__init__([len(self.FIELDS)])
        self.level = level

    def update(self, outcome: Outcome) -> None:
        chance = (outcome.samples.max(2) > self.level).mean(0)
        crossed = outcome.truth.max(1) > self.level
        fields = np.stack([crossed, chance, (chance - crossed) ** 2])
        self.add(fields, outcome.observed.all(1), (1, 2))
