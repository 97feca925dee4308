"""Maximum likelihood for the Gaussian RNN, on the same sequences as CR-GAN."""

import torch
from pydantic import PositiveInt

from tsgan_lab.losses.adversarial import masked_mean
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.crgan.gaussian_rnn import GaussianRNN
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.sequences import Sequences, targets_that_fit


def likelihood_terms(network: GaussianRNN, real: Sequences) -> Terms:
    """The mean negative log-likelihood, ((y - mean) / sd)² / 2 + log sd, up to a constant."""
    mean, sd, _ = network.unpack(real.state_of(network))
    nll = ((real.target - mean) / sd).square() / 2 + (sd / network.error_scale()).log()
    return {"loss": masked_mean(nll, real.mask)}


@METHODS.register("gaussian_rnn")
class GaussianLikelihood(Method):
    """Minimises `likelihood_terms`. The arguments are as in `OneStepGAN`."""

    needs_loss = False
    generator: GaussianRNN

    def __init__(
        self, parts: Parts, batch_size: PositiveInt, targets: PositiveInt, optimiser: Optimiser
    ) -> None:
        super().__init__(parts)
        self.batch_size = batch_size
        self.targets = targets_that_fit(self.series, self.generator.window, targets)
        self.optimiser = optimiser

    def phases(self) -> list[Phase]:
        update = Update("generator", self.generator, self.optimiser, self.generator_terms)
        return [Phase("likelihood", [update])]

    def generator_terms(self, rng: torch.Generator) -> Terms:
        sizes = self.batch_size, self.generator.window, self.targets
        real = Sequences.random(self.generator, self.series, *sizes, rng)
        return likelihood_terms(self.generator, real)
