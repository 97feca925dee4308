"""The discriminative and predictive scores of Yoon et al. 2019, which papers quote.

Both use a GRU with half as many states as there are columns, batches of 128 and Adam at its
defaults, on windows [window, step, column] that are scaled to lie from 0 to 1.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from tsgan_lab.randomness import seeded

# The paper's settings.
_BATCH = 128
DISCRIMINATIVE_STEPS, PREDICTIVE_STEPS = 2000, 5000


class _ScoringGRU(nn.Module):
    """A GRU with a linear head: [window, step, input] to one number a step, [window, step]."""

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
    real: np.ndarray, synthetic: np.ndarray, seed: int, steps: int = DISCRIMINATIVE_STEPS
) -> float:
    """|accuracy − 0.5| of a GRU that classifies windows as real or synthetic. 0 is best.

    It learns from a random 80 % of each side, and is tested on the rest.
    """
    with seeded(seed):
        count = min(len(real), len(synthetic))
        sides = torch.stack(
            [side[torch.randperm(len(side))[:count]] for side in _scaled(real, synthetic)]
        )
        learn, test = sides.tensor_split([count * 4 // 5], dim=1)
        network = _ScoringGRU(real.shape[2], real.shape[2])
        labels = torch.tensor([[1.0], [0.0]]).expand(2, _BATCH)

        def logits(windows: Tensor) -> Tensor:
            return network(windows.flatten(0, 1))[:, -1].view(2, -1)

        def loss() -> Tensor:
            batch = learn[:, torch.randint(learn.shape[1], (_BATCH,))]
            return nn.functional.binary_cross_entropy_with_logits(logits(batch), labels)

        network.fit(loss, steps)
    return abs(float(((logits(test) > 0) == labels[:, :1]).float().mean()) - 0.5)


def predictive_score(
    real: np.ndarray, synthetic: np.ndarray, seed: int, steps: int = PREDICTIVE_STEPS
) -> float:
    """The MAE on real windows of a GRU that learnt from the synthetic ones. Lower is better.

    The GRU predicts the last column's next value from the other columns so far. If there is only
    one column, it reads that column's own past.
    """
    test, learn = _scaled(real, synthetic)
    inputs = max(1, real.shape[2] - 1)

    def error(windows: Tensor) -> Tensor:
        return (network(windows[:, :-1, :inputs]).sigmoid() - windows[:, 1:, -1]).abs().mean()

    with seeded(seed):
        network = _ScoringGRU(inputs, real.shape[2])
        network.fit(lambda: error(learn[torch.randint(len(learn), (_BATCH,))]), steps)
    return float(error(test))


def _scaled(real: np.ndarray, synthetic: np.ndarray) -> list[Tensor]:
    """Both sides, min-max scaled by each column's real range."""
    low, span = real.min((0, 1)), np.ptp(real, axis=(0, 1))
    if real.min() >= 0 and real.max() <= 1:  # the paper leaves its sine waves as they are
        low, span = 0.0, 1.0
    return [torch.tensor((side - low) / (span + 1e-7)).float() for side in (real, synthetic)]
