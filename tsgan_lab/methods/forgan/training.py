"""ForGAN's losses and training (Korn and Ramadani 2025, sections 2.3 and 2.6).

Let c be the true history, y the true next row, x_i = G(c, z_i) a draw of it, and D the sigmoid of
the critic's score. Averaged over the observed targets of a batch, the networks minimise:

    critic:                   -log D(y | c) - log(1 - D(x_1 | c))
    generator, forgan_paper:  -log D(x_1 | c)
    generator, forgan:        -0.3 log D(x_1 | c) + CRPS / s + free run

    CRPS = Σ_i |x_i - y| / m - Σ_{i<j} |x_i - x_j| / (m (m - 1)),  with m = 4 draws

The first two are the paper's non-saturating loss (remark 1). The CRPS is a departure, which makes
forecasts sharper and steadier between seeds. It is taken for each column, in units of s, that
column's root mean square change from one row to the next. `model=forgan` departs in two more ways:

- free run: a small bias in each step adds up along a path, and the one-step CRPS barely sees it. So
  in the second half of training, every eighth update also draws two whole paths from some origins,
  and adds the mean over their leads h of CRPS(h) / (s √h).
- Beside the CRPS, which places the draws, the critic sees y and x_1 less the mean of x_2 … x_m. It
  then judges their spread and shape.

CR-GAN and MTGAN train in the same way, so the code is shared:

- `configs/loss/non_saturating_crps.yaml` has the weights, and `Objective` in `losses/objective.py`
  sums the terms.
- `OneStepGAN.critic_terms` and `.generator_terms` in `training/one_step.py` draw a batch and
  compute the losses.
- `ForGAN` below, which `model=forgan_paper` uses, only adds `warm_up`. `FreeRunForGAN`, which
  `model=forgan` uses, adds the two departures.
"""

from dataclasses import replace

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor

from tsgan_lab.losses.objective import Terms
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Parts, Phase
from tsgan_lab.training.one_step import OneStepGAN
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.sequences import Sequences, targets_that_fit, window_of

# A free run of 96 steps costs as much as eight updates without one.
_MOST_FREE_STEPS, _FREE_RUN_EVERY = 96, 8
_FREE_RUN_START = 800  # half of the default number of steps
_ADVERSARIAL_RATE = 1 / 3  # chosen by trial


@METHODS.register("forgan")
class ForGAN(OneStepGAN):
    """`OneStepGAN`, with training histories that may be shorter than the forecast's window.

    The paper reads a whole window for each target. Here every prefix of a sequence, from `warm_up`
    rows on, is a history too, which gives as many targets for a small share of the work.

    Args:
        warm_up: The rows before a sequence's first target; None for the whole window. The other
            arguments are those of `OneStepGAN`.
    """

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        targets: PositiveInt,
        warm_up: PositiveInt | None,
        critic_steps: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
    ) -> None:
        super().__init__(parts, batch_size, targets, critic_steps, optimiser, critic_optimiser)
        self.warm_up = min(warm_up or self.warm_up, self.warm_up)


@METHODS.register("forgan_free_run")
class FreeRunForGAN(ForGAN):
    """The training of `model=forgan`: the critic judges the spread, and free runs are scored too.

    The critic learns from the draws that the generator's update has just made, which spares it a
    pass through the generator. Under a loss without a proper score, nothing damps the game, and the
    generator would collapse; so it then gets a third of its rate, and both lose their momentum.

    Args:
        free_runs: Origins of the free runs in an update that has them; 0 for none. The other
            arguments are those of `ForGAN`.
    """

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        targets: PositiveInt,
        critic_steps: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
        warm_up: PositiveInt | None = 24,
        free_runs: NonNegativeInt = 32,
    ) -> None:
        if not parts.objective.crps_weight:
            rate = _ADVERSARIAL_RATE * optimiser.lr
            optimiser = replace(optimiser, lr=rate, betas=(0.0, optimiser.betas[1]))
            critic_optimiser = replace(critic_optimiser, betas=(0.0, critic_optimiser.betas[1]))
        sizes = batch_size, targets, warm_up, critic_steps
        super().__init__(parts, *sizes, optimiser, critic_optimiser)
        steps = min(self.generator.shape.horizon, _MOST_FREE_STEPS)
        self.free_steps = targets_that_fit(self.series, window_of(self.generator), steps)
        self.free_runs = free_runs if self.objective.crps_weight and self.free_steps > 1 else 0

    def phases(self) -> list[Phase]:
        (phase,) = super().phases()
        *critics, generator = phase.updates
        return [replace(phase, updates=[generator, *critics])]

    def candidates(self, real: Sequences, fakes: Tensor) -> tuple[Tensor, Tensor]:
        """Each is moved by the last row less the mean of the other draws, if there are any."""
        real_rows, fake_rows = super().candidates(real, fakes)
        if len(fakes) > 1:
            shift = (real.inputs[:, -self.targets :] - fakes[1:].mean(0)).detach()
            real_rows, fake_rows = real_rows + shift, fake_rows + shift
        self.latest = real.detached(), (real_rows, fake_rows.detach())
        return real_rows, fake_rows

    def critic_batch(self, rng: torch.Generator) -> tuple[Sequences, tuple[Tensor, Tensor]]:
        return self.latest

    def generator_terms(self, rng: torch.Generator) -> Terms:
        terms = super().generator_terms(rng)
        # A free run needs a sound single step first. At a constant rate a run can be extended and
        # still equal a longer one, so there the start must not depend on its length.
        constant = self.optimiser.schedule == "constant"
        start = _FREE_RUN_START if constant else self.max_steps / 2
        if not self.free_runs or self.phase_step < start or self.phase_step % _FREE_RUN_EVERY:
            return terms
        steps, window = self.free_steps, window_of(self.generator)
        origins = self.series.random_origins(self.free_runs, window, steps, rng)
        batch = self.series.batch(origins, self.generator.context, steps)
        paths = self.generator.sample(batch.history, steps, 2, rng)
        leads = torch.arange(1, steps + 1, device=paths.device)[:, None]
        unit = self.error_scale() * leads.sqrt()
        score = self.objective.proper_score(paths, batch.target, batch.mask, unit)
        return terms | {
            "loss": terms["loss"] + self.objective.crps_weight * score,
            "free_run": score,
        }
