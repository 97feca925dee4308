"""The SDE-GAN's losses (Di Persio, Fraccarolo and Veronese 2024, sections 2.2.3 and 2.2.4).

Let y be a real path, x a generated one, p a random point between them, and D the critic. With the
weights in `configs/loss/`, the networks minimise:

    critic:                   D(x) - D(y) + (‖∇D(p)‖ - 1)²
    generator, sdegan_paper:  -D(x)
    generator, sdegan:        -0.1 D(x) + CRPS / shock_sd

The first two are the paper's Wasserstein loss with a gradient penalty, with the critic's sign such
that high means real. The CRPS, a mean over the path's cells, is a departure. So is that, for
forecasts, the critic's path begins at the last observation: it then judges how a path continues
the history.
"""

from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor

from tsgan_lab.data.windows import Batch, last_true
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.sdegan.networks import NeuralSDE
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

# The critic's work grows with the cells of a batch, so wide data gets fewer paths.
_MAX_BATCH_CELLS = 65_536
_MIN_BATCH_SIZE = 8


def with_gaps(fake: Tensor, real: Batch) -> Tensor:
    """Forward-fill `fake` [batch, time, column] in the real path's gaps, as the real path is."""
    if real.mask.all():
        return fake
    last_observed = 1 + last_true(real.mask)  # row 0 is the history's last
    return torch.cat([real.history.values[:, -1:], fake], 1).gather(1, last_observed)


def limited_batch_size(wanted: int, rows: int, columns: int) -> int:
    return min(wanted, max(_MIN_BATCH_SIZE, _MAX_BATCH_CELLS // (rows * columns)))


@METHODS.register("sdegan")
class SDEGAN(Method):
    """Trains a `NeuralSDE` on whole paths, against a `NeuralCDE` or on the proper score alone.

    Args:
        parts: The networks, the objective and the training rows.
        batch_size: Paths per update; it is lowered for wide data.
        critic_steps: Critic updates for each generator update.
        optimiser: The generator's.
        critic_optimiser: The critic's.
    """

    generator: NeuralSDE

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        critic_steps: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
    ) -> None:
        super().__init__(parts)
        self.series = self.generator.residuals(self.series)
        self.batch_size = limited_batch_size(
            batch_size, self.generator.span, self.generator.shape.columns
        )
        self.series.origins(self.generator.context, self.generator.span)  # refuses a short series
        self.updates = [Update("generator", self.generator, optimiser, self.generator_terms)]
        if self.critic is not None:
            critic = Update(
                "critic", self.critic, critic_optimiser, self.critic_terms, critic_steps
            )
            self.updates.insert(0, critic)

    def phases(self) -> list[Phase]:
        return [Phase("adversarial", self.updates)]

    def critic_terms(self, rng: torch.Generator) -> Terms:
        with torch.no_grad():
            real, fakes = self._draw(1, rng)
        score, fake = partial(self._score, real=real), with_gaps(fakes[0], real)
        return self.objective.critic_terms(score, real.target, fake, axes=2, rng=rng)

    def generator_terms(self, rng: torch.Generator) -> Terms:
        real, fakes = self._draw(self.objective.draws, rng)
        scores = real_scores = crps = None
        if self.critic is not None:
            scores = self._score(with_gaps(fakes[0], real)[None], real)
        if self.objective.paired:
            with torch.no_grad():
                real_scores = self._score(real.target[None], real)
        if self.objective.crps_weight:
            unit = self.generator.error_scale()
            crps = self.objective.proper_score(fakes, real.target, real.mask, unit, axes=2)
        return self.objective.generator_terms(scores, crps, real_scores=real_scores)

    def _draw(self, draws: int, rng: torch.Generator) -> tuple[Batch, Tensor]:
        generator = self.generator
        real = self.series.random_batch(self.batch_size, generator.context, generator.span, rng)
        return real, generator.sample_residuals(real.history, generator.span, draws, rng)

    def _score(self, paths: Tensor, real: Batch) -> Tensor:
        """[draw, batch, time, column] → [draw, batch]."""
        assert self.critic is not None
        if self.generator.conditional:
            last = real.history.values[:, -1:].expand(len(paths), -1, -1, -1)
            paths = torch.cat([last, paths], 2)
        return self.critic(paths)
