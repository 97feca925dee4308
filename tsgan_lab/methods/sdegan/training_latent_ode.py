"""The Latent ODE's training, on the evidence lower bound of whole paths."""

import torch
from pydantic import PositiveInt

from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.sdegan.latent_ode import LatentODE
from tsgan_lab.methods.sdegan.training import limited_batch_size
from tsgan_lab.randomness import normal
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser


@METHODS.register("latent_ode")
class EvidenceBound(Method):
    """Minimises the negative evidence lower bound of `batch_size` paths of one horizon each."""

    needs_loss = False
    generator: LatentODE

    def __init__(self, parts: Parts, batch_size: PositiveInt, optimiser: Optimiser) -> None:
        super().__init__(parts)
        shape = self.generator.shape
        self.rows = shape.horizon
        self.batch_size = limited_batch_size(batch_size, self.rows, shape.columns)
        self.optimiser = optimiser
        self.series.origins(self.generator.context, self.rows)  # refuses a short series

    def phases(self) -> list[Phase]:
        update = Update("generator", self.generator, self.optimiser, self.generator_terms)
        return [Phase("evidence_bound", [update])]

    def generator_terms(self, rng: torch.Generator) -> Terms:
        """-log p(path | Z) + KL(q(Z | path) ‖ N(0, I)) per path, up to a constant."""
        model = self.generator
        real = self.series.random_batch(self.batch_size, model.context, self.rows, rng)
        mean, log_sd = model.posterior(real.target, real.mask)
        solution = model.solve(mean + log_sd.exp() * normal(mean.shape, mean, rng), self.rows)
        errors = (solution - real.target).where(real.mask, 0) / model.sd
        nll = (errors.square() / 2 + model.sd.log() * real.mask).sum((1, 2)).mean()
        divergence = ((mean.square() + (2 * log_sd).exp() - 1) / 2 - log_sd).sum(1).mean()
        return {"loss": nll + divergence, "divergence": divergence}
