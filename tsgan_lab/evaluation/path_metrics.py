"""Scores of statistics of whole paths, such as the peak or the total.

Each is a mean over the (origin, column) pairs whose real path has no gap.
"""

from collections.abc import Callable

import numpy as np

from tsgan_lab.evaluation.metrics import Mean
from tsgan_lab.evaluation.outcome import Outcome


class PathQuestion(Mean):
    """Scores of one statistic f of a path. Returns [field], in the order of `FIELDS`.

    The fields are the means of f(y), of f(x_m), of the fair CRPS of the f(x_m) against f(y), and
    of whether their central 90 % interval covers f(y). `question` is f, and maps
    [..., step, column] to [..., column].
    """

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
    """Scores of the event that a path rises above `level` [column] at any step.

    With o = 1 if the real path does, and p the share of sampled paths that do, the fields are the
    means of o, of p, and of the Brier score (p − o)² (Brier 1950). Returns [field].
    """

    FIELDS = ("real", "generated", "brier")

    def __init__(self, level: np.ndarray) -> None:
        super().__init__([len(self.FIELDS)])
        self.level = level

    def update(self, outcome: Outcome) -> None:
        chance = (outcome.samples.max(2) > self.level).mean(0)
        crossed = outcome.truth.max(1) > self.level
        fields = np.stack([crossed, chance, (chance - crossed) ** 2])
        self.add(fields, outcome.observed.all(1), (1, 2))
