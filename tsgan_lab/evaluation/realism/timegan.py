"""The discriminative and predictive scores of Yoon et al. 2019, which papers quote.

Both use a GRU with half as many states as there are columns, batches of 128 and Adam at its
defaults, on windows [window, step, column] that are scaled to lie from 0 to 1.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from tsgan_lab.randomness import seeded

_BATCH = 128


class _Reader(nn.Module):
    def __init__(self, inputs: int, columns: int) -> None:
        super().__init__()
        self.gru = nn.GRU(inputs, max(1, columns // 2), batch_first=True)
        self.head = nn.Linear(self.gru.hidden_size, 1)

    def forward(self, windows: Tensor) -> Tensor:
        return self.head(self.gru(windows)[0])[..., 0]

    def fit(self, loss: Callable[[], Tensor], steps: int) -> None:
        optimiser = torch.optim.Adam(self.parameters(), fused=True)
        for _ in range(steps):
            optimiser.zero_grad()
            loss().backward()
            optimiser.step()
        self.requires_grad_(False)


def discriminative_score(
    real: np.ndarray, synthetic: np.ndarray, seed: int, steps: int = 2000
) -> float:
    """|accuracy - 0.5| on a random fifth of the windows, having learnt from the others."""
    with seeded(seed):
        count = min(len(real), len(synthetic))
        sides = torch.stack(
            [side[torch.randperm(len(side))[:count]] for side in _scaled(real, synthetic)]
        )
        learn, test = sides.tensor_split([count * 4 // 5], dim=1)
        reader = _Reader(real.shape[2], real.shape[2])
        labels = torch.tensor([[1.0], [0.0]]).expand(2, _BATCH)

        def logits(windows: Tensor) -> Tensor:
            return reader(windows.flatten(0, 1))[:, -1].view(2, -1)

        def loss() -> Tensor:
            batch = learn[:, torch.randint(learn.shape[1], (_BATCH,))]
            return nn.functional.binary_cross_entropy_with_logits(logits(batch), labels)

        reader.fit(loss, steps)
    return abs(float(((logits(test) > 0) == labels[:, :1]).float().mean()) - 0.5)


def predictive_score(
    real: np.ndarray, synthetic: np.ndarray, seed: int, steps: int = 5000
) -> float:
    """The MAE on real windows of the last column's next value, given the other columns so far,
    having learnt from the synthetic ones. A lone column is given its own past."""
    test, learn = _scaled(real, synthetic)
    given = max(1, real.shape[2] - 1)

    def error(windows: Tensor) -> Tensor:
        return (reader(windows[:, :-1, :given]).sigmoid() - windows[:, 1:, -1]).abs().mean()

    with seeded(seed):
        reader = _Reader(given, real.shape[2])
        reader.fit(lambda: error(learn[torch.randint(len(learn), (_BATCH,))]), steps)
    return float(error(test))


def _scaled(real: np.ndarray, synthetic: np.ndarray) -> list[Tensor]:
    low, span = real.min((0, 1)), np.ptp(real, axis=(0, 1))
    if real.min() >= 0 and real.max() <= 1:  # the paper leaves its sine waves as they are
        low, span = 0.0, 1.0
    return [torch.tensor((side - low) / (span + 1e-7)).float() for side in (real, synthetic)]
