"""What training has shown so far: its curves, and the weights worth keeping."""

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from tsgan_lab import parallel
from tsgan_lab.losses.objective import Terms


@dataclass
class Record:
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    kept: dict[str, Tensor] = field(default_factory=dict)  # the generator's weights
    kept_step: int = 0
    kept_score: float = math.inf  # inf until validation has chosen
    diverged_at: int | None = None
    sums: dict[str, Tensor] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    reviewed_at: int | None = None  # the step of the latest validation
    waited: int = 0  # validations since the best one
    stopped_under: int | None = None  # the `max_steps` of a run that was ended early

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

    def note(self, step: int, values: dict[str, float]) -> None:
        for tag, value in values.items():
            self.curves.setdefault(tag, []).append((step, value))

    def keep(self, generator: nn.Module, step: int, score: float = math.inf) -> None:
        """Keep these weights, unless earlier ones scored better."""
        if score <= self.kept_score:
            self.kept = {k: v.detach().cpu().clone() for k, v in generator.state_dict().items()}
            self.kept_step, self.kept_score = step, score

    def snapshot(self) -> dict[str, Any]:
        return dict(vars(self))
