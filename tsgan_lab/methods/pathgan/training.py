"""PathGAN's training: a proper score shapes the fan, and a critic the paths within it."""

from dataclasses import dataclass
from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor

from tsgan_lab import parallel
from tsgan_lab.errors import TsganError
from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.baselines.errors import KNOTS, knot_scores, quantile_at
from tsgan_lab.methods.baselines.reading import VOLATILITIES, is_zero
from tsgan_lab.methods.pathgan.critic import RUN, RampCritic
from tsgan_lab.methods.pathgan.networks import PathGenerator, Situation
from tsgan_lab.randomness import normal, stream, uniform
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

JUDGED = 96  # cases that the critic sees
CRITIC_EVERY = 4  # steps, beside a proper score: the texture has few weights
PLENTY = 50_000  # origins times columns from which the full learning rate is used
PLENTY_OF_HORIZONS = 20
MOST_BLUR, FEW_PATHS = 1.5, 500  # the inputs' noise falls off above so many separate horizons
LEAST_STEPS = 300
BELOW_ZERO = 0.25  # where an exact zero is aimed at, in errors: any draw below zero becomes one
# Reading a batch costs as much as learning from it, so each is used twice, some steps apart.
BATCHES, USES = 48, 2


class WarmingUp(Optimiser):
    """A slow start, so that the first validation sees little more than the ridge."""

    def rate(self, progress: float) -> float:
        return super().rate(progress) * min(1.0, 0.05 + 10 * progress)


@dataclass(frozen=True)
class Batch:
    situation: Situation
    state: Tensor  # [case, input]
    rests: Tensor  # [case, 1]
    real: Tensor  # [case, lead], in the situation's units
    aim: Tensor  # the same, with zeros moved below zero
    seen: Tensor  # 1 or 0
    weights: Tensor  # of `seen`, adding up to 1


@dataclass(frozen=True)
class Runs:
    """Runs of steps as the critic sees them, each [case, 1, step], with zeros in the gaps."""

    volatility: Tensor  # [case, volatility]
    expected: Tensor
    real: Tensor
    fake: Tensor
    observed: Tensor  # [case, 1]


@METHODS.register("quantile_pathgan")
class PathGAN(Method):
    """Training starts at the ridge, so validation can pick how far to go from it.

    Cases come with a pattern and a ridge that were fitted without their block of time, so the
    generator meets errors of the size that new rows will bring.
    """

    generator: PathGenerator
    critic: RampCritic | None

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
        epochs: PositiveInt | None = None,
    ) -> None:
        generator = parts.generator
        if not isinstance(generator, PathGenerator) or generator.held_out is None:
            raise TsganError("The pathgan method trains only its own generator. Use model=pathgan.")
        held_out, generator.held_out = generator.held_out, None  # before the generator is copied
        super().__init__(parts)
        self.held_out, self.batch_size = held_out, batch_size
        cases = max(1, held_out.tracks.origins * generator.reader.width)
        # Many series of few horizons share their shocks, and so hold less than they seem to.
        horizons = generator.shape.train_rows / generator.reader.span
        pace = min(1.0, cases / PLENTY, horizons / PLENTY_OF_HORIZONS) ** 0.5
        self.blur = MOST_BLUR * min(1.0, FEW_PATHS * generator.reader.span / cases) ** 0.5
        decay = optimiser.weight_decay * (1 + 3 * self.blur**2 / pace)
        slower = {"lr": optimiser.lr * pace, "weight_decay": decay}
        self.optimiser = WarmingUp(**vars(optimiser) | slower)
        self.steps = epochs and max(LEAST_STEPS, round(epochs * cases // batch_size, -2))
        self.critic_optimiser = critic_optimiser
        self.critic_every = CRITIC_EVERY if self.objective.crps_weight else 1
        self.latest: Runs | None = None
        self.batches: dict[int, tuple[int, Batch]] = {}

    def on_fit_start(self) -> None:
        super().on_fit_start()
        self.held_out, self.batches = self.held_out.to(self.device), {}

    def phases(self) -> list[Phase]:
        updates = [Update("generator", self.generator, self.optimiser, self.generator_terms)]
        if self.critic is not None:
            # The critic comes second, to learn from the paths that the generator has just drawn.
            terms, every = self.critic_terms, self.critic_every
            updates.append(
                Update(
                    "critic", self.critic, self.critic_optimiser, terms, max(1, every - 1), every
                )
            )
        return [Phase("adversarial", updates, self.steps)]

    def generator_terms(self, rng: torch.Generator) -> Terms:
        objective, batch = self.objective, self._batch(rng.device)
        knots, score = self.generator.fan(batch.situation, self.blur), None
        if objective.crps_weight and objective.proper == "crps":
            score = (quantile_score(knots, batch.aim) * batch.weights).sum()
        elif objective.crps_weight:
            draws = self._paths(batch.state, knots, batch.situation.leads, objective.draws, rng)
            score = objective.proper_score(draws, batch.aim, batch.seen > 0)
        if self.critic is None or self.phase_step % self.critic_every:
            return objective.generator_terms(None, score)
        runs, fake = self._runs(batch, knots, rng)
        self.latest, critic = runs, partial(self.critic, runs.volatility, runs.expected)
        real_scores = critic(runs.real[None]).detach() if objective.paired else None
        return objective.generator_terms(critic(fake[None]), score, runs.observed, real_scores)

    def critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.critic is not None and self.latest is not None
        runs = self.latest
        score = partial(self.critic, runs.volatility, runs.expected)
        return self.objective.critic_terms(score, runs.real, runs.fake, 1, rng, runs.observed)

    def _batch(self, device: torch.device) -> Batch:
        """From its own stream, so that a resumed run reads it again as it was."""
        place, turn = self.phase_step % BATCHES, self.phase_step // (BATCHES * USES)
        if self.batches.get(place, (None,))[0] != turn:
            rng = stream(self.seed, parallel.rank(), turn, place, device=device)
            with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
                self.batches[place] = turn, self._read(self._leads(place, rng), rng)
        return self.batches[place][1]

    def _read(self, leads: Tensor, rng: torch.Generator) -> Batch:
        generator, tracks = self.generator, self.held_out.tracks
        cases, drawn = generator.training_cases(self.held_out, self.batch_size, rng)
        origin = generator.reader.origin(cases)
        situation = generator.situation(cases, origin, leads, self.held_out.weight(cases, leads))
        values, seen = tracks.targets(cases, drawn, leads)
        seen *= origin.count.clamp(max=1)
        real = (values - situation.base) / situation.unit * seen
        # Within a series, errors count in its own units: wild times weigh more.
        wildness = (origin.scaling.scale / tracks.step_size[drawn].view(-1, 1)).nan_to_num(1.0, 1.0)
        weights = seen * (wildness / wildness.median().clamp(min=1e-6)).clamp(0.1, 4)
        aim = real - BELOW_ZERO * origin.rests * is_zero(values)
        weights /= weights.sum().clamp(min=1)
        return Batch(situation, origin.state, origin.rests, real, aim, seen, weights)

    def _leads(self, place: int, rng: torch.Generator) -> Tensor:
        """A few: those of one path are so alike that more cases teach more than more leads."""
        span, like = self.generator.reader.span, self.held_out.tracks.chance
        steps = torch.arange(min(RUN, span), device=like.device)
        lots = uniform((len(steps),), like, rng)
        if place % self.critic_every:
            leads = ((steps + lots) * (span / len(steps))).long().clamp(max=span - 1)
            # The first leads differ most from each other, and are the most used.
            return leads * (steps + place % 2).clamp(max=1)
        # The critic's run may overhang the ends and is pushed back, to cover all leads alike.
        start = (lots[0] * (span + len(steps) - 1)).long() - len(steps) + 1
        return steps + start.clamp(0, span - len(steps)) * bool(place % 3)

    def _paths(
        self, state: Tensor, knots: Tensor, leads: Tensor, draws: int, rng: torch.Generator
    ) -> Tensor:
        shocks = normal((draws, len(knots), int(leads.max()) + 1), knots, rng)
        return quantile_at(
            knots, self.generator.scores(state, shocks, rng).float().index_select(2, leads)
        )

    def _runs(self, batch: Batch, knots: Tensor, rng: torch.Generator) -> tuple[Runs, Tensor]:
        """Some of the cases as the critic sees them, and the fakes again with their gradient."""
        situation, errors = batch.situation, self.generator.errors
        # Cases come in order of time, so every n-th origin is a fair sample.
        origins = torch.arange(len(knots), device=knots.device).view(-1, len(errors.memory))
        some = origins[:: max(1, len(knots) // JUDGED)].flatten()
        tables = situation.base, situation.unit, batch.state, batch.real, batch.seen
        base, unit, state, real, seen = (table[some] for table in tables)
        # Beside a proper score the critic may move only the texture, and never the fan.
        fan = knots.detach()[some]
        fake = self._paths(
            state, fan if self.objective.crps_weight else knots[some], situation.leads, 1, rng
        )[0]
        fake = fake.maximum((-base / unit).where(batch.rests[some], -torch.inf))
        middle, spread = fan[..., KNOTS // 2], (fan[..., -4] - fan[..., 3]) / 3 * unit
        # The ramp that the fitted copula expects, so that smooth and rough series look alike.
        news = errors.memory.diagonal(dim1=1, dim2=2)[:, situation.leads][situation.groups[some]]
        ramp, both = (spread * news.clamp(min=0.02))[:, 1:], seen[:, 1:] * seen[:, :-1]

        def surprises(paths: Tensor) -> Tensor:
            away = (paths - middle) * unit
            return torch.cat([(away / spread * seen)[:, :1], away.diff(dim=1) / ramp * both], 1)[
                :, None
            ]

        ahead = situation.leads[:1].log1p().expand(len(some), 1)
        ramps = ((base + middle * unit).diff(dim=1) / ramp).clamp(-8, 8)
        expected, fake = torch.cat([ahead, ramps], 1)[:, None], surprises(fake)
        volatility, observed = (state[:, :VOLATILITIES] / 2).tanh(), seen.amax(1, keepdim=True) > 0
        return Runs(volatility, expected, surprises(real), fake.detach(), observed), fake


def quantile_score(knots: Tensor, target: Tensor) -> Tensor:
    """The pinball loss over all knots: the CRPS without sampling noise, but heeding tails more."""
    scores = knot_scores(knots)
    levels, weights = (1 + torch.erf(scores / 2**0.5)) / 2, (-scores.square() / 4).exp()
    misses = target[..., None] - knots
    weights = weights / weights.sum()
    return (misses * (misses.detach().sign() + (2 * levels - 1)) * weights).sum(-1)
