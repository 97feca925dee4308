"""MTGAN's losses (Kawashima and Rokui, equations 18 to 20), and the training of its rivals.

Let c be the true history, y the true next row, x a draw of it, and D the critic's score. With the
weights in `configs/loss/`, the networks minimise:

    critic:                  ((D(y | c) - 1)² + (D(x | c) + 1)²) / 2
    generator, mtgan_paper:  D(x | c)² / 2
    generator, mtgan:        0.05 D(x | c)² / 2 + CRPS / error_scale

The first two are the paper's, halved. The CRPS is a departure: on the adversarial loss alone the
intervals are too narrow, as the paper admits. `training/one_step.py` computes the losses, and
`model=mtgan` uses that method as it is.
"""

from dataclasses import replace

import torch
from pydantic import PositiveInt

from tsgan_lab.inference.sampler import StepGenerator
from tsgan_lab.losses.adversarial import masked_mean
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.mtgan.networks import MtganGenerator
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.one_step import OneStepGAN
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.sequences import Sequences


@METHODS.register("mtgan")
class MTGAN(OneStepGAN):
    """`OneStepGAN`, with the generator's learning rate times `MtganGenerator.lr_factor`."""

    def phases(self) -> list[Phase]:
        factor = self.generator.lr_factor if isinstance(self.generator, MtganGenerator) else 1.0
        optimiser = replace(self.optimiser, lr=factor * self.optimiser.lr)
        (phase,) = super().phases()
        *critics, generator = phase.updates
        return [replace(phase, updates=[*critics, replace(generator, optimiser=optimiser)])]


@METHODS.register("point")
class PointForecast(Method):
    """Minimises the one-step squared error. The arguments are as in `OneStepGAN`."""

    generator: StepGenerator
    needs_loss = False

    def __init__(
        self, parts: Parts, batch_size: PositiveInt, targets: PositiveInt, optimiser: Optimiser
    ) -> None:
        super().__init__(parts)
        self.batch_size = batch_size
        self.targets = min(targets, max(1, (len(self.series) - self.generator.context) // 2))
        self.optimiser = optimiser
        self.series.origins(self.generator.context, self.targets)  # refuses too short a series

    def phases(self) -> list[Phase]:
        update = Update("generator", self.generator, self.optimiser, self.squared_error)
        return [Phase("squared_error", [update])]

    def squared_error(self, rng: torch.Generator) -> Terms:
        batch = self.series.random_batch(self.batch_size, self.generator.context, self.targets, rng)
        real = Sequences.of(batch)
        forecast = self.generator.draw(self.generator.encode(real.inputs, self.targets), 1, rng)[0]
        return {"loss": masked_mean((forecast - real.target) ** 2, real.mask)}
