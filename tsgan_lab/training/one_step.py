"""The conditional GAN of ForGAN, CR-GAN and MTGAN: given the true history, draw the next row.

With c the true rows up to t, y the true row t + 1, and x_i = G(c, z_i) for noise z_i:

    critic:     adversarial(D(y | c), D(x_1 | c)) + penalties
    generator:  adversarial_weight · adversarial(D(x_1 | c))
                + crps_weight · CRPS(x_1 … x_m, y) / error_scale
                + the regularisers of `consistency.py`

`losses/objective.py` has the weights and `losses/adversarial.py` the adversarial terms. The
`training.py` of each of the three methods writes out its own case.
"""

from collections.abc import Callable
from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.inference.sampler import StepCritic, StepGenerator
from tsgan_lab.losses.objective import Terms
from tsgan_lab.training import METHODS
from tsgan_lab.training.consistency import MultiStep, WeightedMMD
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.sequences import Sequences, targets_that_fit, window_of


@METHODS.register("one_step")
class OneStepGAN(Method):
    """Trains a `StepGenerator` against a `StepCritic`, or on the proper score alone.

    Args:
        parts: The networks, the objective and the training rows.
        batch_size: Sequences per update.
        targets: Consecutive rows scored in each sequence. They share one pass of the recurrent
            layers, which is far cheaper than a window for each.
        critic_steps: Critic updates in each round, before the generator's.
        optimiser: The generator's.
        critic_optimiser: The critic's, and that of the multi-step regulariser's critic.
    """

    regularises = True
    generator: StepGenerator
    critic: StepCritic | None

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        targets: PositiveInt,
        critic_steps: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
    ) -> None:
        super().__init__(parts)
        self.batch_size = batch_size
        self.warm_up = window_of(self.generator)  # rows read before the first target
        self.targets = targets_that_fit(self.series, self.warm_up, targets)
        self.critic_steps = critic_steps
        self.optimiser = optimiser
        self.critic_optimiser = critic_optimiser
        if self.critic is not None:
            self.critic.initialise(self.series)
        self.marginal: WeightedMMD | None = None
        self.multi_step: MultiStep | None = None
        if self.objective.mmd_weight:
            self.marginal = WeightedMMD("mmd", self.objective.mmd_weight, self.objective)
        if self.objective.multi_step is not None:
            self.multi_step = MultiStep(self.objective, self.series, self.warm_up, batch_size)

    def phases(self) -> list[Phase]:
        critics: list[tuple[str, nn.Module | None, Callable[[torch.Generator], Terms]]]
        critics = [("critic", self.critic, self.critic_terms)]
        if self.multi_step is not None:
            critics.append(
                ("multi_step_critic", self.multi_step.critic, self.multi_step_critic_terms)
            )
        every = self.objective.generator_steps
        updates = [
            Update(name, network, self.critic_optimiser, terms, self.critic_steps, every)
            for name, network, terms in critics
            if network is not None
        ]
        updates.append(Update("generator", self.generator, self.optimiser, self.generator_terms))
        return [Phase("adversarial", updates)]

    def sequences(self, rng: torch.Generator) -> Sequences:
        sizes = self.batch_size, self.warm_up, self.targets
        return Sequences.random(self.generator, self.series, *sizes, rng)

    def real_and_fakes(self, draws: int, rng: torch.Generator) -> tuple[Sequences, Tensor]:
        """True sequences, and draws of their targets as [draw, batch, target, column]."""
        real = self.sequences(rng)
        return real, self.generator.draw(real.state_of(self.generator), draws, rng)

    def error_scale(self) -> Tensor | float:
        """The unit of errors in the proper score: a number, or [column]."""
        return self.generator.error_scale()

    def candidates(self, real: Sequences, fakes: Tensor) -> tuple[Tensor, Tensor]:
        """The real and the fake next rows as the critic sees them, each [batch, target, column]."""
        return real.target.detach(), real.with_gaps(fakes[0])

    def critic_batch(self, rng: torch.Generator) -> tuple[Sequences, tuple[Tensor, Tensor]]:
        real, fakes = self.real_and_fakes(1, rng)
        return real, self.candidates(real, fakes)

    def critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.critic is not None
        with torch.no_grad():
            real, candidates = self.critic_batch(rng)
        # The history is read once, for the real and the fake candidate alike.
        score = partial(self.critic.score, real.state_of(self.critic))
        return self.objective.critic_terms(
            score, *candidates, axes=1, rng=rng, mask=real.mask.any(-1)
        )

    def multi_step_critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.multi_step is not None
        return self.multi_step.critic_terms(self.generator, self.series, rng)

    def marginal_terms(
        self, real: Sequences, fake: Tensor, base_loss: Tensor, rng: torch.Generator
    ) -> Terms:
        """The MMD between all of the batch's draws and all of its targets."""
        assert self.marginal is not None
        return self.marginal(real.with_gaps(fake), real.target.detach(), base_loss, rng)

    def generator_terms(self, rng: torch.Generator) -> Terms:
        real, fakes = self.real_and_fakes(self.objective.draws, rng)
        scores = real_scores = crps = None
        if self.critic is not None:
            real_rows, fake_rows = self.candidates(real, fakes)
            with torch.no_grad():  # the generator is judged on its draw, not on the history
                critic_state = real.state_of(self.critic)
                if self.objective.paired:
                    real_scores = self.critic.score(critic_state, real_rows[None])
            scores = self.critic.score(critic_state, fake_rows[None])
        if self.objective.crps_weight:
            crps = self.objective.proper_score(fakes, real.target, real.mask, self.error_scale())
        terms = self.objective.generator_terms(scores, crps, real.mask.any(-1), real_scores)
        base_loss, regularisers = terms["loss"], []
        if self.marginal is not None:
            regularisers.append(self.marginal_terms(real, fakes[0], base_loss, rng))
        if self.multi_step is not None:
            regularisers.append(
                self.multi_step.generator_terms(self.generator, self.series, base_loss, rng)
            )
        for regulariser in regularisers:
            terms |= regulariser | {"loss": terms["loss"] + regulariser["loss"]}
        return terms
