"""MTGAN's training at rates that follow the table's width, and that of its point forecasts."""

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


@METHODS.register("mtgan")
class MTGAN(OneStepGAN):
    def phases(self) -> list[Phase]:
        share = self.generator.rate_share if isinstance(self.generator, MtganGenerator) else 1.0
        paced = replace(self.optimiser, lr=share * self.optimiser.lr)
        (phase,) = super().phases()
        *critics, generator = phase.updates
        return [replace(phase, updates=[*critics, replace(generator, optimiser=paced)])]


@METHODS.register("point")
class PointForecast(Method):
    """On the squared error of `targets` rows a sequence, each given the true rows before it."""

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
        inputs = torch.cat([batch.history.values, batch.target[:, :-1]], 1)
        forecast = self.generator.draw(self.generator.encode(inputs, self.targets), 1, rng)[0]
        return {"loss": masked_mean((forecast - batch.target) ** 2, batch.mask)}
