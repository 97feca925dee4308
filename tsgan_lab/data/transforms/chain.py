"""Several transforms, one after the other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows


class Chain:
    """The transforms of `model.transforms`. Each of `specs` is a registered name with settings."""

    def __init__(self, specs: Sequence[Mapping[str, Any]]) -> None:
        self.specs = [dict(spec) for spec in specs]
        self.steps = [
            TRANSFORMS.build(spec, f"model.transforms.{i}") for i, spec in enumerate(specs)
        ]

    @property
    def lookback(self) -> int:
        return sum(step.lookback for step in self.steps)

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> np.ndarray:
        """Fit each step on the previous one's output. Returns the training rows in model space."""
        for step in self.steps:
            step.fit(train, seasons)
            train = replace(train, values=step.for_training(train))
        return train.values

    def forward(self, rows: Rows) -> tuple[np.ndarray, list[np.ndarray]]:
        """The rows in model space, and each step's input (empty if `inverse` does not need it)."""
        inputs = []
        for step in self.steps:
            inputs.append(rows.values if step.lookback else rows.values[:0].copy())
            rows = replace(rows, values=step.forward(rows))
        return rows.values, inputs

    def inverse(
        self,
        samples: np.ndarray,
        origins: np.ndarray,
        first_position: int,
        inputs: list[np.ndarray],
    ) -> np.ndarray:
        """Undo every step, the last one first.

        Args:
            samples: [path, origin, step, column], in model space.
            origins: [origin], row numbers in the table that went through `forward`.
            first_position: The position of that table's first row, as in `Rows`.
            inputs: The steps' inputs, as `forward` returned them.

        Returns:
            The samples in the data's units.
        """
        positions = first_position + origins[:, None] + np.arange(samples.shape[2])
        for step, values in zip(reversed(self.steps), reversed(inputs), strict=True):
            end = samples.shape[2] + step.lookback if step.leaks else 0
            rows = origins[:, None] + np.arange(-step.lookback, end)
            inside = (rows >= 0) & (rows < len(values))
            before = np.where(inside[..., None], values[rows.clip(0, len(values) - 1)], np.nan)
            samples = step.inverse(samples, positions, before)
        return samples
