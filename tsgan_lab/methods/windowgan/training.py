"""WindowGAN's training, and its flow's. Each fake span goes on from the rows before a real one."""

from dataclasses import replace

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.losses.adversarial import critic_loss, generator_loss
from tsgan_lab.losses.objective import Terms
from tsgan_lab.losses.penalty import gradient_penalty
from tsgan_lab.methods.windowgan.cases import Cases, Spans
from tsgan_lab.methods.windowgan.drawing import LEAD, ShockSampler, Situation
from tsgan_lab.methods.windowgan.flow import WindowFlow
from tsgan_lab.methods.windowgan.networks import VIEWS, Views, WindowCritic, WindowGenerator
from tsgan_lab.randomness import normal, stream, uniform
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

WHOLE = 0.3  # the weight of the critic's score for a whole span; its steps' scores share the rest
PENALTY_EVERY = 4
PLENTY, MOST_CAUTION = 100_000, 8.0  # cells from which the settings apply as given; see `_cautious`
_USUAL_SPAN, _LEAST_BATCH = 24, 6
_VALIDATION_CELLS = 170_000


class ShockMethod(Method):
    """Takes the generator's pieces, and holds some out to choose the weights by."""

    generator: ShockSampler

    def __init__(
        self, parts: Parts, kind: type[ShockSampler], batch_size: int, hold_out: bool
    ) -> None:
        generator = parts.generator
        if not isinstance(generator, kind) or generator.pieces is None:
            raise TsganError(
                "This method trains only its own generator. Leave model.generator.name."
            )
        pieces, generator.pieces = generator.pieces, None  # before the generator is copied
        super().__init__(parts)
        span = generator.span
        self.cases = Cases.of(pieces, span, bool(generator.backbone.aged), hold_out)
        cells = int(pieces.seen[:, generator.block : 2 * generator.block].sum())
        self.caution = min(max(1.0, PLENTY / max(cells, 1)), MOST_CAUTION)
        # An update costs the same for any length of window.
        scaled = batch_size * _USUAL_SPAN // max(span, _USUAL_SPAN // 2)
        self.batch_size = max(scaled, min(batch_size, _LEAST_BATCH))

    def on_fit_start(self) -> None:
        self.cases = self.cases.to(self.device)

    def _cautious(self, optimiser: Optimiser) -> Optimiser:
        """The networks can learn a small table by heart, so it gets more decay and a lower rate."""
        rate, decay = optimiser.lr / self.caution ** (1 / 3), optimiser.weight_decay * self.caution
        return replace(optimiser, lr=rate, weight_decay=decay)

    @property
    def holds_out_windows(self) -> bool:
        return len(self.cases.held) > 0

    @torch.no_grad()
    def held_out_windows(
        self, generator: ShockSampler
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Real windows, a synthetic partner for each, and which pairs no update has seen."""
        most = _VALIDATION_CELLS // (generator.span * min(generator.shape.columns, 10))
        spans, held = self.cases.fixed(min(most, 1200))
        backbone, situation = generator.backbone, spans.situation
        shocks = generator.shocks(situation, stream(self.seed))
        phases = situation.phases[:, LEAD:]
        rows = backbone.dynamics.colour(shocks, situation.state, situation.regimes, phases)[0]
        typical = Views(backbone, situation).typical[:, :, LEAD:]
        real = torch.where(spans.seen[:, :, LEAD:], spans.rows + typical, torch.nan)
        return real[:, 0].cpu().numpy(), (rows + typical)[:, 0].cpu().numpy(), held.numpy()


@METHODS.register("windowgan")
class WindowGAN(ShockMethod):
    """Both networks move on the same batch, and on one pass of the critic over it."""

    critic: WindowCritic | None

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
        marginal_weight: NonNegativeFloat = 0.0,
        hold_out: bool = True,
    ) -> None:
        super().__init__(parts, WindowGenerator, batch_size, hold_out)
        self.optimiser = self._cautious(optimiser)
        self.critic_optimiser = self._cautious(critic_optimiser)
        self.marginal_weight = marginal_weight
        self.latest: tuple[Tensor, Tensor, Tensor, Situation] | None = None

    def phases(self) -> list[Phase]:
        updates = [Update("generator", self.generator, self.optimiser, self.generator_terms)]
        if self.critic is not None:
            updates.append(Update("critic", self.critic, self.critic_optimiser, self.critic_terms))
        return [Phase("adversarial", updates)]

    def generator_terms(self, rng: torch.Generator) -> Terms:
        objective, backbone = self.objective, self.generator.backbone
        spans = self.cases.random(self.batch_size, rng)
        seen, situation = (
            spans.seen.repeat(1, 1, 1, VIEWS),
            _repeated(spans.situation, objective.draws),
        )
        real = Views(backbone, spans.situation).of(spans.shocks, spans.rows) * seen
        fakes = Views(backbone, situation).of(self.generator.shocks(situation, rng)) * seen
        terms: Terms = {"loss": real.new_zeros(())}
        if objective.crps_weight:
            terms = objective.generator_terms(None, self._proper_score(fakes, real, seen))
        if self.marginal_weight:
            marginals = _marginal_distance(real, fakes, bool(backbone.aged))
            terms |= {
                "loss": terms["loss"] + self.marginal_weight * marginals,
                "marginals": marginals,
            }
        if self.critic is None:
            return terms
        assert objective.adversarial is not None
        both = torch.cat([real, fakes[:, :1].detach()], 1).requires_grad_()
        scores, weights = self._score(spans.situation, both), _weights(spans)
        loss = (generator_loss(objective.adversarial, scores[:, 1], scores[:, 0]) * weights).sum()
        # Taken apart from the generator's graph, so that the critic's stays for its own update.
        (slope,) = torch.autograd.grad(loss, both, retain_graph=True)
        self.latest = both, scores, weights, spans.situation
        linear = (slope[:, 1] * fakes[:, 0]).sum()
        adversarial = loss.detach() + linear - linear.detach()
        total = terms["loss"] + objective.adversarial_weight * adversarial
        return terms | {"loss": total, "adversarial": adversarial}

    def critic_terms(self, rng: torch.Generator) -> Terms:
        objective = self.objective
        assert objective.adversarial is not None and self.latest is not None
        (both, scores, weights, situation), self.latest = self.latest, None
        loss = (critic_loss(objective.adversarial, scores[:, 0], scores[:, 1]) * weights).sum()
        if self.phase_step % PENALTY_EVERY:
            return {"loss": loss}
        terms = {}
        # With the roots of the weights, the slopes of the many scores add up as if each were taken.
        roots = (weights * len(weights)).sqrt()[:, None]
        with torch.autocast(self.device.type, enabled=False):
            if objective.r1_r2_weight:
                if self.narrow is not None:
                    scores = self._score(situation, both)
                (slope,) = torch.autograd.grad((scores * roots).sum(), both, create_graph=True)
                terms["r1_r2"] = slope.square().sum((2, 3)).mean()
                loss = loss + PENALTY_EVERY * self.caution * objective.r1_r2_weight * terms["r1_r2"]
            if objective.penalty_weight:
                real, fake = both.detach().split(1, 1)
                penalty = gradient_penalty(
                    lambda x: (self._score(situation, x) * roots).sum(2), real, fake, 2, rng
                )
                terms["penalty"] = penalty.mean()
                loss = loss + PENALTY_EVERY * objective.penalty_weight * terms["penalty"]
        return {"loss": loss, **terms}

    def _score(self, situation: Situation, views: Tensor) -> Tensor:
        assert self.critic is not None
        return self.critic(views, situation, len(self.generator.backbone.alive))

    def _proper_score(self, fakes: Tensor, real: Tensor, seen: Tensor) -> Tensor:
        """On what the critic would see, and like it for whole spans and for single steps."""
        parts = fakes[:, :, LEAD:].transpose(0, 1), real[:, 0, LEAD:], seen[:, 0, LEAD:]
        whole, steps = (self.objective.proper_score(*parts, axes=axes) for axes in (2, 1))
        return WHOLE * whole + (1 - WHOLE) * steps


@METHODS.register("window_flow")
class FlowMatching(ShockMethod):
    generator: WindowFlow
    needs_loss = False

    def __init__(
        self, parts: Parts, batch_size: PositiveInt, optimiser: Optimiser, hold_out: bool = True
    ) -> None:
        super().__init__(parts, WindowFlow, batch_size, hold_out)
        self.optimiser = self._cautious(optimiser)

    def phases(self) -> list[Phase]:
        return [Phase("flow", [Update("generator", self.generator, self.optimiser, self.terms)])]

    def terms(self, rng: torch.Generator) -> Terms:
        spans = self.cases.random(self.batch_size, rng)
        seen, phases = spans.seen[:, :, LEAD:], spans.situation.phases[:, LEAD:]
        noise, stand_ins = normal((2, *spans.shocks.shape), spans.shocks, rng)
        scores = torch.where(
            seen, self.generator.backbone.shapes.scores(spans.shocks, phases), stand_ins
        )
        angle = torch.pi / 2 * uniform((len(noise), 1, 1, 1), noise, rng)
        velocity = self.generator.velocity(
            angle.cos() * noise + angle.sin() * scores, angle, spans.situation
        )
        # Unseen cells are white noise, and are learnt as such: sampling has no mask.
        return {"loss": (velocity - angle.cos() * scores + angle.sin() * noise).square().mean()}


def _repeated(situation: Situation, paths: int) -> Situation:
    parts = {name: getattr(situation, name) for name in ("shocks", "rows", "state", "regimes")}
    return replace(
        situation, **{name: p.expand(-1, paths, *p.shape[2:]) for name, p in parts.items()}
    )


def _marginal_distance(real: Tensor, fakes: Tensor, by_step: bool) -> Tensor:
    """The squared Wasserstein distance of each column's shocks, and of its deviations.

    The critic alone leaves them several per cent too narrow. Where a step is an age, each is also
    taken alone: a member's first rows, which decide its course, would be lost among the others.
    """
    channels = 2 * real.shape[3] // VIEWS
    real, fake = (views[:, 0, LEAD:, :channels] for views in (real, fakes))
    sides = [(real.flatten(0, 1), fake.flatten(0, 1)), *[(real, fake)] * by_step]
    return torch.stack(
        [(a.sort(0).values - b.sort(0).values).square().mean() for a, b in sides]
    ).sum()


def _weights(spans: Spans) -> Tensor:
    """[group, 1 + step]: of each of the critic's scores in the loss. They add up to 1."""
    steps = spans.seen[:, 0, LEAD:].any(2).float()
    steps = (1 - WHOLE) * steps / steps.sum().clamp(min=1)
    return torch.nn.functional.pad(steps, (1, 0), value=WHOLE / len(steps))
