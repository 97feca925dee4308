"""PathGAN's training: the pinball loss trains the quantiles, and a critic the copula.

    generator: crps_weight · pinball(K, y) + adversarial_weight · adversarial(critic(fake paths))
    critic:    the adversarial loss of `loss=` on real and fake paths; by default Wasserstein

y is the error over the ridge's unit, with exact zeros moved below the floor. The adversarial term
enters every fourth step.

The fakes are drawn with K detached, so only the copula learns from the critic. Under a loss without
a proper score, the critic trains K too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab import parallel
from tsgan_lab.errors import TsganError
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.baselines.copula.gaussian import Outlook
from tsgan_lab.methods.baselines.marginals import MEDIAN_KNOT, interpolate, pinball_loss
from tsgan_lab.methods.baselines.ridge.fitting import CrossFit
from tsgan_lab.methods.pathgan.batches import (
    TrainingBatch,
    draw_batch,
    spread_leads,
)
from tsgan_lab.methods.pathgan.copula import bounded_volatility
from tsgan_lab.methods.pathgan.critic import PathCritic
from tsgan_lab.methods.pathgan.networks import PathGenerator
from tsgan_lab.randomness import normal, stream, uniform
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

# With fewer instances than this, or rows for fewer spans, the learning rate is lowered. Many short
# series share their shocks, and so hold less than their number of instances suggests.
_PLENTY_OF_INSTANCES, _PLENTY_OF_SPANS = 50_000, 20
# The input noise, which falls off once the data holds more separate paths than this.
_MOST_INPUT_NOISE, _FEW_PATHS = 1.5, 500
_DECAY_PER_NOISE = 3  # the weight decay grows with the noise's variance, over the rate's factor

_LEAST_STEPS = 100
_WARM_UP_START, _WARM_UP_SLOPE = 0.05, 10  # the full rate is reached after a tenth of the steps
# Drawing a batch costs as much as learning from it, so each is used 3 times, 48 steps apart.
# That is a multiple of `_CRITIC_EVERY`, so the critic always meets a batch of consecutive leads.
_CACHED_BATCHES, _USES = 48, 3
_CRITIC_EVERY = 4  # steps, beside a proper score: the copula has few weights
_CRITIC_INSTANCES = 96
_LEAST_PATHS = 32  # in a batch of whole paths, which otherwise has as many cells as any other
_LEADS = 8  # in a batch: a path's leads are so alike that more instances teach more than more leads
_SD_KNOTS = 3  # so many knots either side of the median lie 2.7 sds apart, taken as 3
_LEAST_CONDITIONAL_SD, _MOST_EXPECTED_RAMP = 0.02, 8


class WarmingUp(Optimiser):
    """A slow start, so that the first validation sees little more than the ridge."""

    def rate(self, progress: float) -> float:
        return super().rate(progress) * min(1.0, _WARM_UP_START + _WARM_UP_SLOPE * progress)


@dataclass(frozen=True)
class CriticBatch:
    """Paths as ramps, that is, changes from step to step: [instance, 1, step], with 0 in the gaps.

    The ramps that the forecast expects, and the paths' residual ones, are each in its own unit.
    Entry 0 is no ramp: `expected` has log(1 + the first lead) there, and a path its first error.
    """

    volatility: Tensor  # [instance, feature]
    expected: Tensor
    real: Tensor
    fake: Tensor
    observed: Tensor  # [instance, 1]
    units: Tensor | None = None  # of each ramp, over the mean sd of the instance's errors

    def scorer(self, critic: nn.Module) -> Callable[[Tensor], Tensor]:
        return partial(critic, self.volatility, self.expected, units=self.units)


@METHODS.register("robust_pathgan")
class PathGAN(Method):
    """Training starts at the ridge, so validation can pick how far to go from it.

    Each instance comes with a profile and a ridge that were fitted without its block of time, so
    the network meets errors of the size that new rows will bring.

    Args:
        parts: The networks, the loss and the data.
        batch_size: Instances per update.
        optimiser: The generator's. On little data its rate is lowered, and its weight decay, which
            pulls towards the ridge, is raised.
        critic_optimiser: The critic's.
        epochs: Caps the steps at this many passes over the instances, but not below 100.
    """

    generator: PathGenerator
    critic: PathCritic | None
    generator_class: type = PathGenerator
    least_steps, batch_uses = _LEAST_STEPS, _USES

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
        epochs: PositiveInt | None = None,
    ) -> None:
        if not isinstance(parts.generator, self.generator_class):
            raise TsganError("The pathgan method trains only its own generator. Use model=pathgan.")
        super().__init__(parts)
        self.cross_fit: CrossFit = parts.prepared
        self.batch_size, self.span = batch_size, self.generator.marginals.span
        instances = max(1, self.cross_fit.sampler.origins * self.cross_fit.sampler.group_size)
        spans = self.generator.shape.train_rows / self.span
        rate = min(1.0, instances / _PLENTY_OF_INSTANCES, spans / _PLENTY_OF_SPANS) ** 0.5
        self.input_noise = _MOST_INPUT_NOISE * min(1.0, _FEW_PATHS * self.span / instances) ** 0.5
        decay = optimiser.weight_decay * (1 + _DECAY_PER_NOISE * self.input_noise**2 / rate)
        self.optimiser = WarmingUp(
            **vars(optimiser) | {"lr": optimiser.lr * rate, "weight_decay": decay}
        )
        self.steps = epochs and max(self.least_steps, round(epochs * instances // batch_size, -2))
        self.critic_optimiser = critic_optimiser
        self.critic_every = _CRITIC_EVERY if self.objective.crps_weight else 1
        self.latest: CriticBatch | None = None
        self.batches: dict[int, tuple[int, TrainingBatch]] = {}  # by slot: its round, and the batch

    def on_fit_start(self) -> None:
        super().on_fit_start()
        self.cross_fit, self.batches = self.cross_fit.to(self.device), {}

    def phases(self) -> list[Phase]:
        updates = [Update("generator", self.generator, self.optimiser, self.generator_terms)]
        if self.critic is not None:
            # The critic comes second, to learn from the paths that the generator has just drawn.
            turns = {"repeats": max(1, self.critic_every - 1), "every": self.critic_every}
            updates.append(
                Update("critic", self.critic, self.critic_optimiser, self.critic_terms, **turns)
            )
        return [Phase("adversarial", updates, self.steps)]

    def generator_terms(self, rng: torch.Generator) -> Terms:
        objective, batch = self.objective, self._batch(rng.device)
        knots, score = self.generator.marginals.network(batch.given, self.input_noise), None
        if objective.crps_weight and objective.proper == "crps":
            score = (pinball_loss(knots, batch.target) * batch.weights).sum()
        elif objective.crps_weight:
            flat = Outlook(batch.volatility, torch.zeros_like(batch.target))
            draws = self._paths(flat, knots, batch.given.leads, objective.draws, rng)
            score = objective.proper_score(draws, batch.target, batch.observed > 0)
        if self.critic is None or self.phase_step % self.critic_every:
            return objective.generator_terms(None, score)
        ramps, fake = self._ramps(batch, knots, rng)
        self.latest, critic = ramps, ramps.scorer(self.critic)
        real_scores = critic(ramps.real[None]).detach() if objective.paired else None
        return objective.generator_terms(critic(fake[None]), score, ramps.observed, real_scores)

    def critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.critic is not None and self.latest is not None
        ramps = self.latest
        score = ramps.scorer(self.critic)
        return self.objective.critic_terms(score, ramps.real, ramps.fake, 1, rng, ramps.observed)

    def _batch(self, device: torch.device) -> TrainingBatch:
        """Each comes from a stream of its own, so that a resumed run draws it again as it was."""
        slot = self.phase_step % _CACHED_BATCHES
        round_ = self.phase_step // (_CACHED_BATCHES * self.batch_uses)
        if self.batches.get(slot, (None,))[0] != round_:
            rng = stream(self.seed, parallel.rank(), round_, slot, device=device)
            with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
                marginals, leads = self.generator.marginals, self._leads(slot, rng)
                count = min(
                    self.batch_size, max(_LEAST_PATHS, self.batch_size * _LEADS // len(leads))
                )
                batch = draw_batch(marginals, self.cross_fit, count, leads, rng)
            self.batches[slot] = round_, batch
        return self.batches[slot][1]

    def _leads(self, slot: int, rng: torch.Generator) -> Tensor:
        """A third of all batches are made to hold lead 0, which differs most and is most used."""
        if self.critic is not None and slot % self.critic_every == 0:
            return torch.arange(min(self.critic.leads, self.span), device=self.device)
        count = min(_LEADS, self.span)
        pick = uniform((count,), self.cross_fit.weights, rng)
        return spread_leads(self.span, count, slot % 3 == 0, pick)

    def _innovations(self, draws: int, like: Tensor, steps: int, rng: torch.Generator) -> Tensor:
        """For the instances of `like`. Only the columns of a group come from the same origin."""
        size = self.generator.marginals.group_size
        if size == 1:
            return normal((draws, len(like), steps), like, rng)
        columns = torch.arange(size, device=like.device)
        return self.generator.copula.innovations(draws, len(like) // size, columns, steps, rng)

    def _paths(
        self, outlook: Outlook, knots: Tensor, leads: Tensor, draws: int, rng: torch.Generator
    ) -> Tensor:
        """[draw, instance, lead], in the units of `knots`. `outlook` covers these leads alone."""
        innovations = self._innovations(draws, knots, int(leads.max()) + 1, rng)
        shape = outlook.shape.new_zeros(innovations.shape[1:])
        shape[:, leads] = outlook.shape
        scores = self.generator.copula(innovations, outlook._replace(shape=shape), rng).float()
        return interpolate(knots, scores.index_select(2, leads))

    def _ramps(
        self, batch: TrainingBatch, knots: Tensor, rng: torch.Generator
    ) -> tuple[CriticBatch, Tensor]:
        """Some of the instances as the critic sees them, and the fakes again with their gradient.

        With d(h) a path less the median forecast, the critic gets d(first) / sd(first), then
        (d(h) − d(h − 1)) / (sd(h) · L[h, h]). The divisor is lead h's sd given the earlier leads,
        so smooth and rough series look alike.
        """
        given, group_size = batch.given, self.generator.marginals.group_size
        # Instances come in order of time, so every n-th origin is a fair sample.
        by_origin = torch.arange(len(knots), device=knots.device).view(-1, group_size)
        some = by_origin[:: max(1, len(knots) // _CRITIC_INSTANCES)].flatten()
        tables = given.location, given.unit, batch.volatility, batch.real, batch.observed
        location, unit, volatility, real, observed = (table[some] for table in tables)
        fixed = knots.detach()[some]
        quantiles = fixed if self.objective.crps_weight else knots[some]
        median = fixed[..., MEDIAN_KNOT]
        sd = (fixed[..., MEDIAN_KNOT + _SD_KNOTS] - fixed[..., MEDIAN_KNOT - _SD_KNOTS]) / 3 * unit
        outlook = Outlook.of(volatility, location + median * unit, sd)
        fake = self._paths(outlook, quantiles, given.leads, 1, rng)[0]
        fake = fake.maximum((-location / unit).where(batch.zero_floor[some], -torch.inf))

        share = self.generator.copula.gaussian.conditional_sd()[:, given.leads][given.column[some]]
        ramp_sd = (sd * share.clamp(min=_LEAST_CONDITIONAL_SD))[:, 1:]
        both_observed = observed[:, 1:] * observed[:, :-1]

        def residual_ramps(paths: Tensor) -> Tensor:
            d = (paths - median) * unit
            start, ramps = (d / sd * observed)[:, :1], d.diff(dim=1) / ramp_sd * both_observed
            return torch.cat([start, ramps], 1)[:, None]

        ramps = (location + median * unit).diff(dim=1) / ramp_sd
        first_lead = given.leads[:1].log1p().expand(len(some), 1)  # stands where no ramp does
        expected = torch.cat(
            [first_lead, ramps.clamp(-_MOST_EXPECTED_RAMP, _MOST_EXPECTED_RAMP)], 1
        )
        fake = residual_ramps(fake)
        return CriticBatch(
            bounded_volatility(volatility),
            expected[:, None],
            residual_ramps(real),
            fake.detach(),
            observed.amax(1, keepdim=True) > 0,
            (torch.cat([sd[:, :1], ramp_sd], 1) / sd.mean(1, keepdim=True))[:, None],
        ), fake
