"""What training has shown so far: its curves, and the best weights."""

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from tsgan_lab import parallel
from tsgan_lab.losses.objective import Terms


@dataclass
class Record:
    """Its field names are keys of stored checkpoints."""

    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # (step, value) by tag
    best: dict[str, Tensor] = field(default_factory=dict)  # a state dict of the generator
    best_step: int = 0
    best_score: float = math.inf  # inf until a validation has given a score
    diverged_at: int | None = None
    sums: dict[str, Tensor] = field(default_factory=dict)  # of each loss term, since `flush`
    counts: dict[str, int] = field(default_factory=dict)  # of the updates in each sum
    validated_at: int | None = None  # the step of the latest validation
    validations_since_best: int = 0
    score_to_beat: float = math.inf  # a lower one sets that count back to 0
    stopped_under: int | None = None  # the `max_steps` in force when the run was stopped early

    def add(self, update: str, terms: Terms) -> None:
        """Sum on the device: reading a value back at every step would cost more than the step."""
        for name, value in terms.items():
            tag = f"{update}/{name}"
            self.sums[tag] = value.detach().float() + self.sums.get(tag, 0.0)
            self.counts[tag] = self.counts.get(tag, 0) + 1

    def flush(self) -> dict[str, float]:
        """Each term's mean, over ranks and over the steps since the last call."""
        if not self.sums:
            return {}
        means = torch.stack([total / self.counts[tag] for tag, total in self.sums.items()])
        parallel.average_over_ranks([means])
        values = dict(zip(self.sums, means.tolist(), strict=True))
        self.sums, self.counts = {}, {}
        return values

    def extend_curves(self, step: int, values: dict[str, float]) -> None:
        for tag, value in values.items():
            self.curves.setdefault(tag, []).append((step, value))

    def update_best(self, generator: nn.Module, step: int, score: float = math.inf) -> None:
        """Copy these weights, unless earlier ones scored lower. Without scores, the latest win."""
        if score <= self.best_score:
            self.best = {k: v.detach().cpu().clone() for k, v in generator.state_dict().items()}
            self.best_step, self.best_score = step, score

    def snapshot(self) -> dict[str, Any]:
        return dict(vars(self))
