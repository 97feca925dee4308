"""ForGAN's losses and training (Korn and Ramadani 2025, sections 2.3 and 2.6).

Let c be the true history, y the true next row, x_i = G(c, z_i) a draw of it, and D the sigmoid of
the critic's score. Averaged over the observed targets of a batch, the networks minimise:

    critic:                   -log D(y | c) - log(1 - D(x_1 | c))
    generator, forgan_paper:  -log D(x_1 | c)
    generator, forgan:        -0.3 log D(x_1 | c) + CRPS / s

    CRPS = Σ_i |x_i - y| / m - Σ_{i<j} |x_i - x_j| / (m (m - 1)),  with m = 4 draws

The first two are the paper's non-saturating loss (remark 1). The CRPS is a departure, which makes
forecasts sharper and steadier between seeds. It is taken for each column, in units of s, that
column's root mean square change from one row to the next.

CR-GAN and MTGAN train in the same way, so the code is shared:

- `configs/loss/non_saturating_crps.yaml` has the weights, and `Objective` in `losses/objective.py`
  sums the terms.
- `OneStepGAN.critic_terms` and `.generator_terms` in `training/one_step.py` draw a batch and
  compute the losses. `model=forgan` uses that class as it is, under the name `one_step`.
- `ForGAN` below, which `model=forgan_paper` uses, only adds `warm_up`.
"""

from pydantic import PositiveInt

from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Parts
from tsgan_lab.training.one_step import OneStepGAN
from tsgan_lab.training.optimiser import Optimiser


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
