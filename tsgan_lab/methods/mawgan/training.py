"""MaWGAN's two stages (Jones, Poudevigne-Durance and Qin 2022, sections 2.1 to 2.3).

Let u be a real window, v its mask, and w a fake window. A gap is a zero in both windows, so no
value is ever filled in. With p a random point between u ⊙ v and w ⊙ v, the networks minimise:

    critic:  C(w ⊙ v) - C(u ⊙ v) + λ (‖∇C(p)‖ - 1)²
    G or F:  -C(w ⊙ v) + moment_weight · moment_drift

Stage one trains G, with w = G(z). Stage two freezes G and trains F against the same critic, with
the last row of G(z) replaced by F's draw from the first k.

Departures from the pseudo-code of section 2.3:

- Line 21 lowers the critic's score of F's windows. F must raise it, and here it does.
- Line 18 scores unmasked windows with a critic that has only seen masked ones. `mask_forecasts`
  masks them.
- The paper's F draws one row. With `free_steps` above 1 it runs on, and its last window is scored,
  which shows a drift that is too small to see in one step.
- The paper has no moment term. It holds G and F to the moments of their Gaussian start, which are
  estimated far more precisely than a critic can judge them. The critic shapes all the rest.
"""

from collections.abc import Callable
from functools import partial

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.mawgan.moments import match_moments, moment_drift
from tsgan_lab.methods.mawgan.networks import MaWGANCritic, MaWGANSampler
from tsgan_lab.randomness import integers, normal, stream
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

Fakes = Callable[[torch.Generator], Tensor]


@METHODS.register("mawgan")
class MaWGAN(Method):
    """Trains G and then F, each for `trainer.max_steps` steps.

    Args:
        parts: The networks, the objective and the training rows.
        batch_size: Windows per update.
        critic_steps: Critic updates for each update of G or F.
        free_steps: The rows that F draws in a fake window's free run.
        mask_forecasts: Whether F's windows are masked in F's own update.
        moment_weight: The weight of `moment_drift`. It applies only with a Gaussian start.
        optimiser: That of G and of F.
        critic_optimiser: The critic's.
        critic_pause: Steps between the stages in which only F learns, to catch up (section 4).

    Raises:
        TsganError: If the loss has no adversarial term, or the critic has another layout than G.
    """

    generator: MaWGANSampler
    ema: MaWGANSampler
    critic: MaWGANCritic

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        critic_steps: PositiveInt,
        free_steps: PositiveInt,
        mask_forecasts: bool,
        moment_weight: NonNegativeFloat,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
        critic_pause: NonNegativeInt = 0,
    ) -> None:
        super().__init__(parts)
        if parts.critic is None:
            raise TsganError(
                "MaWGAN learns from gaps through its critic, so its loss needs an adversarial "
                "term. Leave out loss=, or pick an adversarial one."
            )
        self.series = self.generator.residuals(self.series)
        self.layout = self.generator.layout
        if self.critic.layout != self.layout:
            raise TsganError(
                "MaWGAN's critic must have the generator's lag and separate_columns. "
                "Set them under model.generator only."
            )
        self.batch_size = batch_size
        self.critic_steps = critic_steps
        self.critic_pause = critic_pause
        self.free_steps = free_steps
        self.mask_forecasts = mask_forecasts
        self.moment_weight = moment_weight if self.generator.gaussian_start else 0.0
        self.optimiser = optimiser
        self.critic_optimiser = critic_optimiser

    def phases(self) -> list[Phase]:
        def critic(fakes: Fakes) -> Update:
            terms = partial(self.critic_terms, fakes)
            return Update("critic", self.critic, self.critic_optimiser, terms, self.critic_steps)

        joint = Update("generator", self.generator.joint, self.optimiser, self.generator_terms)
        forecaster = Update(
            "forecaster", self.generator.forecaster, self.optimiser, self.forecaster_terms
        )
        return [
            Phase("generator", [critic(self.generated_windows), joint]),
            Phase("catching_up", [forecaster], self.critic_pause),
            Phase("forecaster", [critic(self.forecast_windows), forecaster]),
        ]

    def averaged_generator(self) -> MaWGANSampler:
        super().averaged_generator()
        if self.moment_weight and self.in_last_phase:
            match_moments(self.ema, stream(self.seed))
        return self.ema

    def real_windows(self, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """u ⊙ v and v, each [fit, batch, cell]."""
        values, mask = self.series.values, self.series.mask
        starts = integers(len(values) - self.layout.lag, (self.batch_size, 1), values, rng)
        rows = starts + torch.arange(self.layout.lag + 1, device=values.device)
        observed = self.layout.vectors(mask[rows])
        return torch.where(observed, self.layout.vectors(values[rows]), 0), observed

    def generated_windows(self, rng: torch.Generator) -> Tensor:
        return self.generator.draw_windows(self.batch_size, rng)

    def forecast_windows(self, rng: torch.Generator) -> Tensor:
        with torch.no_grad():
            past = self.generated_windows(rng)[..., : self.layout.past]
        return self.generator.roll(past, self.free_steps, rng)[..., -self.layout.cells :]

    def critic_terms(self, fakes: Fakes, rng: torch.Generator) -> Terms:
        real, mask = self.real_windows(rng)
        with torch.no_grad():
            fake = fakes(rng) * mask
        score = partial(self.critic, mask=mask)
        terms = self.objective.critic_terms(score, real, fake, axes=1, rng=rng)
        return self._summed_over_fits(terms)

    def generator_terms(self, rng: torch.Generator) -> Terms:
        real, mask = self.real_windows(rng)
        scores = self.critic((self.generated_windows(rng) * mask)[None], mask)
        real_scores = self._real_scores(real, mask)
        terms = self.objective.generator_terms(scores, crps=None, real_scores=real_scores)
        if self.moment_weight:
            noise = normal(mask.shape, scores, rng)
            terms = self._with_moment_term(terms, moment_drift(noise, self.generator.joint(noise)))
        return self._summed_over_fits(terms)

    def forecaster_terms(self, rng: torch.Generator) -> Terms:
        real, mask = self.real_windows(rng)
        real_scores = self._real_scores(real, mask)
        if not self.mask_forecasts:
            mask = torch.ones_like(mask)
        windows = self.forecast_windows(rng)
        scores = self.critic((windows * mask)[None], mask)
        crps = self._one_step_crps(rng) if self.objective.crps_weight else None
        terms = self.objective.generator_terms(scores, crps, real_scores=real_scores)
        if self.moment_weight:
            past = windows[..., : self.layout.past].detach()
            noise = normal((*past.shape[:2], self.layout.width), past, rng)
            residual = self.generator.forecast_residual(past, noise)
            terms = self._with_moment_term(terms, moment_drift(noise, residual, past))
        return self._summed_over_fits(terms)

    @torch.no_grad()
    def _real_scores(self, real: Tensor, mask: Tensor) -> Tensor | None:
        """The real windows' scores, which only the relativistic loss needs."""
        return self.critic(real[None], mask) if self.objective.paired else None

    def _with_moment_term(self, terms: Terms, drift: Tensor) -> Terms:
        return terms | {"loss": terms["loss"] + self.moment_weight * drift, "moments": drift}

    def _one_step_crps(self, rng: torch.Generator) -> Tensor:
        batch = self.series.random_batch(self.batch_size, self.layout.lag, 1, rng)
        draws = self.generator.sample_residuals(batch.history, 1, self.objective.draws, rng)
        target = torch.where(batch.mask, batch.target, 0)
        return self.objective.proper_score(draws, target, batch.mask)

    def _summed_over_fits(self, terms: Terms) -> Terms:
        """Turn the mean over fits into a sum, so that each gets the gradient it would get alone."""
        return terms | {"loss": terms["loss"] * self.layout.fits}
