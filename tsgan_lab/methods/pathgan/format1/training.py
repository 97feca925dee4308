"""PathGAN's training as runs of format 1 have it, so that they can be resumed."""

import math
from dataclasses import replace
from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.losses.objective import Terms
from tsgan_lab.losses.proper import fair_crps
from tsgan_lab.methods.baselines.format1.linear import HeldOut
from tsgan_lab.methods.pathgan.format1.networks import PathGenerator
from tsgan_lab.methods.pathgan.format1.situation import VOLATILITIES
from tsgan_lab.methods.pathgan.format2.critic import RUN, RampCritic
from tsgan_lab.methods.pathgan.training import CriticBatch
from tsgan_lab.randomness import integers
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

RUNS = 3  # per case: the leads of one path are so alike that more cases teach more than more leads
RAMP_WEIGHT = 0.3
PLENTY = 50_000  # origins times columns from which the full learning rate is used
FIRST_BLUR, LAST_BLUR = 1.0, 0.01


@METHODS.register("pathgan")
class PathGAN(Method):
    """Training starts at the ridge and grows bolder, so that validation can pick how far to go.

    The inputs are blurred at first and sharpen as the run goes on, and a short series is learnt
    more slowly. Cases are drawn with a profile and a ridge that were fitted without their block of
    time, so the generator meets errors of the size that new rows will bring.
    """

    generator: PathGenerator
    critic: RampCritic | None

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
    ) -> None:
        generator = parts.generator
        if not isinstance(generator, PathGenerator):
            raise TsganError("The pathgan method trains only its own generator. Use model=pathgan.")
        super().__init__(parts)
        self.held_out: HeldOut = parts.prepared
        self.batch_size = batch_size
        cases = len(self.held_out.origins) * generator.shape.columns
        pace = min(1.0, cases / PLENTY) ** 0.75
        self.optimiser = replace(
            optimiser, lr=optimiser.lr * pace, weight_decay=optimiser.weight_decay / math.sqrt(pace)
        )
        self.critic_optimiser = critic_optimiser
        self.latest: CriticBatch | None = None

    def on_fit_start(self) -> None:
        self.held_out = self.held_out.to(self.device)

    def phases(self) -> list[Phase]:
        updates = [Update("generator", self.generator, self.optimiser, self.generator_terms)]
        if self.critic is not None:
            # The critic comes second, to learn from the paths that the generator has just drawn.
            updates.append(Update("critic", self.critic, self.critic_optimiser, self.critic_terms))
        return [Phase("adversarial", updates)]

    def generator_terms(self, rng: torch.Generator) -> Terms:
        generator = self.generator
        cases, runs = self.held_out.random_cases(self.batch_size, rng), self._random_runs(rng)
        leads = runs.flatten()
        situation = generator.situation(cases, leads, self.held_out.weight(cases, leads))
        draws = (2, self.objective.draws, self.batch_size)
        picks = integers(generator.errors.shape[1], draws, leads, rng)
        blur = max(LAST_BLUR, FIRST_BLUR * (1 - 1.25 * self.phase_step / self.max_steps))
        fakes = generator.bend(cases, leads, situation, picks, blur).unflatten(2, runs.shape)

        real, seen = cases.value(runs), cases.observed(runs)
        centre, size = situation.centre.view_as(real), situation.size.view_as(real)
        step_size = generator.error_size[cases.columns, :1, None]
        ramp_seen = seen[..., 1:] & seen[..., :-1]

        def ramps(paths: Tensor) -> Tensor:
            return paths.diff(dim=-1) / step_size * ramp_seen

        def surprises(paths: Tensor) -> Tensor:
            start = ((paths - centre) / size * seen)[..., :1]
            return torch.cat([start, ramps(paths - centre)], -1)

        scores = real_scores = crps = None
        if self.objective.crps_weight:
            crps = self.objective.proper_score(fakes, real, seen, size)
            ramp_crps = fair_crps(ramps(fakes), ramps(real)).sum() / ramp_seen.sum().clamp_min(1)
            crps = crps + RAMP_WEIGHT * ramp_crps
        if self.critic is not None:
            expected = torch.cat([(size / step_size)[..., :1].log(), ramps(centre)], -1)
            fake = surprises(fakes[:1])
            volatility = situation.state[:, :VOLATILITIES]
            scores = self.critic(volatility, expected, fake)
            if self.objective.paired:
                real_scores = self.critic(volatility, expected, surprises(real)[None]).detach()
            self.latest = CriticBatch(
                volatility, expected, surprises(real), fake[0].detach(), seen.any(-1)
            )
        return self.objective.generator_terms(scores, crps, seen.any(-1), real_scores)

    def critic_terms(self, rng: torch.Generator) -> Terms:
        assert self.critic is not None and self.latest is not None
        runs = self.latest
        score = partial(self.critic, runs.volatility, runs.expected)
        return self.objective.critic_terms(score, runs.real, runs.fake, 1, rng, runs.observed)

    def _random_runs(self, rng: torch.Generator) -> Tensor:
        """Leads [run, step]. Runs may overhang the ends and are pushed back, to cover all alike."""
        span, like = self.generator.lags.span, self.held_out.origins
        length = min(RUN, span)
        count = min(RUNS, math.ceil(span / length))
        starts = (integers(span + length - 1, (count,), like, rng) - length + 1).clamp(
            0, span - length
        )
        if self.phase_step % 2:
            starts[0] = 0  # the first leads differ most from each other, and are the most used
        return starts[:, None] + torch.arange(length, device=like.device)
