"""The losses of WindowGAN and of its flow. Each fake span has a real span's conditioning."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor

from tsgan_lab.errors import TsganError
from tsgan_lab.losses.adversarial import critic_loss, generator_loss
from tsgan_lab.losses.objective import Terms
from tsgan_lab.losses.penalty import gradient_penalty
from tsgan_lab.methods.windowgan.backbone.segments import Segments
from tsgan_lab.methods.windowgan.flow import WindowFlow
from tsgan_lab.methods.windowgan.instances import InstanceBatch, InstanceSampler
from tsgan_lab.methods.windowgan.networks import (
    VIEWS,
    Views,
    WindowCritic,
    WindowGenerator,
    views_of,
)
from tsgan_lab.methods.windowgan.sampling import LAGS, Conditioning, ShockSampler
from tsgan_lab.randomness import normal, stream, uniform
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

_REAL, _FAKE = 0, 1  # the two paths that the critic scores for each batch element
_SPAN_WEIGHT = 0.3  # of the logit for the whole span; those for its steps share the rest
_PENALTY_EVERY = 4  # updates; the penalties then weigh as many times more, which saves time
# The networks can memorise a table of fewer cells, so it is regularised more, up to this factor.
_AMPLE_CELLS, _MAX_REGULARISATION = 100_000, 8.0
# `batch_size` counts spans of 24 steps. Other lengths get about as many steps, within limits.
_REFERENCE_SPAN, _MIN_BATCH = 24, 6
# Validation takes at most this many spans of each split, and this many cells in up to 10 columns.
_VALIDATION_SPANS, _VALIDATION_CELLS, _VALIDATION_COLUMNS = 1200, 170_000, 10


class ShockMethod(Method):
    """Trains a `ShockSampler` on spans of its segments, and holds some out for validation.

    Attributes:
        regularisation: 1 for a large table, and more for a small one. It multiplies the weight
            decay and the R1 and R2 penalties, and its cube root divides the learning rates.
    """

    generator: ShockSampler

    def __init__(
        self, parts: Parts, kind: type[ShockSampler], batch_size: int, hold_out: bool
    ) -> None:
        generator, segments = parts.generator, parts.prepared
        if not isinstance(generator, kind) or not isinstance(segments, Segments):
            raise TsganError(
                "This method trains only its own generator. Leave model.generator.name."
            )
        super().__init__(parts)
        span, block = generator.span, segments.block
        by_age = bool(generator.backbone.by_age)
        self.instances = InstanceSampler.of(segments, span, by_age, hold_out)
        cells = int(segments.observed[:, block : 2 * block].sum())  # middle blocks do not overlap
        self.regularisation = min(max(1.0, _AMPLE_CELLS / max(cells, 1)), _MAX_REGULARISATION)
        scaled = batch_size * _REFERENCE_SPAN // max(span, _REFERENCE_SPAN // 2)
        self.batch_size = max(scaled, min(batch_size, _MIN_BATCH))

    def on_fit_start(self) -> None:
        self.instances = self.instances.to(self.device)

    def _regularised(self, optimiser: Optimiser) -> Optimiser:
        return replace(
            optimiser,
            lr=optimiser.lr / self.regularisation ** (1 / 3),
            weight_decay=optimiser.weight_decay * self.regularisation,
        )

    @property
    def holds_out_windows(self) -> bool:
        return len(self.instances.held_out) > 0

    @torch.no_grad()
    def held_out_windows(
        self, generator: ShockSampler
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pairs of spans with the same conditioning, by which validation chooses the weights.

        Returns:
            Real scores [pair, step, column] with NaN for gaps, `generator`'s scores in the same
            shape, and a mask [pair] of the pairs that no update has trained on.
        """
        cells = generator.span * min(generator.shape.columns, _VALIDATION_COLUMNS)
        limit = min(_VALIDATION_CELLS // cells, _VALIDATION_SPANS)
        batch, is_held_out = self.instances.validation_batch(limit)
        backbone, given = generator.backbone, batch.given
        shocks = generator.shocks(given, stream(self.seed))
        residuals, _ = backbone.autoregression.colour(
            shocks, given.state, given.regimes, given.span_phases
        )
        mean = backbone.statistics(given.regimes, given.span_phases).mean_score
        real = torch.where(batch.observed[:, :, LAGS:], batch.residuals + mean, torch.nan)
        return real[:, 0].cpu().numpy(), (residuals + mean)[:, 0].cpu().numpy(), is_held_out.numpy()


@dataclass(frozen=True)
class _CriticPass:
    """The critic's one forward pass of a step, which both updates use."""

    given: Conditioning
    views: Tensor  # [batch, real and fake, LAGS + step, view × column], a leaf of the graph
    logits: Tensor  # [batch, real and fake, 1 + step]
    weights: Tensor  # [batch, 1 + step]: w


@METHODS.register("windowgan")
class WindowGAN(ShockMethod):
    """Updates the generator and the critic on the same batch, from one pass of the critic.

    D_j are the critic's logits and w_j their `logit_weights`. With `loss=relativistic`,

        L_G = adversarial_weight · Σ_j w_j softplus(D_j(real) − D_j(fake))
              + marginal_weight · W₂²(real, fake)
        L_D = Σ_j w_j softplus(D_j(fake) − D_j(real)) + γ · mean ‖∇ Σ_j √(B w_j) D_j‖²

    B is the batch size, and γ is `loss.r1_r2_weight` times `regularisation`. The mean is over real
    and fake spans. Another `loss=` replaces the softplus terms, or adds a proper score or a
    gradient penalty. A cell that is missing in a real span is zeroed in its fake too.

    Args:
        parts: The networks, the objective, and the generator's `Segments` as `prepared`.
        batch_size: Spans per update, if they have 24 steps.
        optimiser: The generator's.
        critic_optimiser: The critic's.
        marginal_weight: Of the Wasserstein distance between real and fake marginals.
        hold_out: Whether a twelfth of the data is held out from the updates, for validation. The
            backbone has seen it.
    """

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
        self.optimiser = self._regularised(optimiser)
        self.critic_optimiser = self._regularised(critic_optimiser)
        self.marginal_weight = marginal_weight
        self.critic_pass: _CriticPass | None = None

    def phases(self) -> list[Phase]:
        updates = [Update("generator", self.generator, self.optimiser, self.generator_terms)]
        if self.critic is not None:
            updates.append(Update("critic", self.critic, self.critic_optimiser, self.critic_terms))
        return [Phase("adversarial", updates)]

    def generator_terms(self, rng: torch.Generator) -> Terms:
        """L_G and its parts, on a new batch."""
        objective, backbone = self.objective, self.generator.backbone
        batch = self.instances.random_batch(self.batch_size, rng)
        observed = batch.observed.repeat(1, 1, 1, VIEWS)
        real = views_of(backbone, batch.given, batch.shocks, batch.residuals) * observed
        given = batch.given.with_paths(objective.draws)
        fakes = views_of(backbone, given, self.generator.shocks(given, rng)) * observed
        terms: Terms = {"loss": real.new_zeros(())}
        if objective.crps_weight:
            terms = objective.generator_terms(None, self._proper_score(fakes, real, observed))
        if self.marginal_weight:
            terms["marginals"] = _marginal_distance(real, fakes, by_step=bool(backbone.by_age))
            terms["loss"] = terms["loss"] + self.marginal_weight * terms["marginals"]
        if self.critic is not None:
            terms["adversarial"] = self._adversarial_loss(batch, real, fakes[:, :1])
            terms["loss"] = terms["loss"] + objective.adversarial_weight * terms["adversarial"]
        return terms

    def critic_terms(self, rng: torch.Generator) -> Terms:
        """L_D and its parts, on the pass that `generator_terms` has just made."""
        objective, shared, self.critic_pass = self.objective, self.critic_pass, None
        assert objective.adversarial is not None and shared is not None
        given, views, logits, weights = shared.given, shared.views, shared.logits, shared.weights
        losses = critic_loss(objective.adversarial, logits[:, _REAL], logits[:, _FAKE])
        loss = (losses * weights).sum()
        scores = (logits.detach() * weights[:, None]).sum((0, 2))
        terms = {"score_real": scores[_REAL], "score_fake": scores[_FAKE]}
        if self.phase_step % _PENALTY_EVERY:
            return {"loss": loss, **terms}
        # ‖∇ Σ √w_j D_j‖² is Σ w_j ‖∇ D_j‖² but for its cross terms, and takes one backward pass.
        roots = (weights * len(weights)).sqrt()[:, None]
        with torch.autocast(self.device.type, enabled=False):
            if objective.r1_r2_weight:
                if self.narrow is not None:  # the penalty needs a pass in float32
                    logits = self._logits(given, views)
                (gradient,) = torch.autograd.grad((logits * roots).sum(), views, create_graph=True)
                terms["r1_r2"] = gradient.square().sum((2, 3)).mean()
                weight = _PENALTY_EVERY * self.regularisation * objective.r1_r2_weight
                loss = loss + weight * terms["r1_r2"]
            if objective.penalty_weight:
                real, fake = views.detach().split(1, 1)
                penalty = gradient_penalty(
                    lambda x: (self._logits(given, x) * roots).sum(2), real, fake, 2, rng
                )
                terms["penalty"] = penalty.mean()
                loss = loss + _PENALTY_EVERY * objective.penalty_weight * terms["penalty"]
        return {"loss": loss, **terms}

    def _adversarial_loss(self, batch: InstanceBatch, real: Tensor, fake: Tensor) -> Tensor:
        """The generator's adversarial loss. The critic's pass is kept for `critic_terms`.

        The critic reads a detached fake, so that its graph outlives the generator's backward pass.
        The loss's gradient reaches the generator through a linear term whose value is zero.
        """
        assert self.objective.adversarial is not None
        views = torch.cat([real, fake.detach()], 1).requires_grad_()
        logits, weights = self._logits(batch.given, views), logit_weights(batch)
        self.critic_pass = _CriticPass(batch.given, views, logits, weights)
        losses = generator_loss(self.objective.adversarial, logits[:, _FAKE], logits[:, _REAL])
        loss = (losses * weights).sum()
        (gradient,) = torch.autograd.grad(loss, views, retain_graph=True)
        linear = (gradient[:, _FAKE] * fake[:, 0]).sum()
        return loss.detach() + linear - linear.detach()

    def _logits(self, given: Conditioning, views: Tensor) -> Tensor:
        assert self.critic is not None
        return self.critic(views, given, self.generator.backbone.phase_count)

    def _proper_score(self, fakes: Tensor, real: Tensor, observed: Tensor) -> Tensor:
        """The proper score of the views, for whole spans and single steps, weighted as logits."""
        parts = fakes[:, :, LAGS:].transpose(0, 1), real[:, 0, LAGS:], observed[:, 0, LAGS:]
        spans, steps = (self.objective.proper_score(*parts, axes=axes) for axes in (2, 1))
        return _SPAN_WEIGHT * spans + (1 - _SPAN_WEIGHT) * steps


@METHODS.register("window_flow")
class FlowMatching(ShockMethod):
    """Regresses `WindowFlow`'s velocity v on that of the path from noise n to real scores u.

        L = E ‖v(n cos θ + u sin θ, θ) − (u cos θ − n sin θ)‖²,    θ ~ U(0, π / 2),  u = Q⁻¹(ε)

    The arguments are as in `WindowGAN`.
    """

    generator: WindowFlow
    needs_loss = False

    def __init__(
        self, parts: Parts, batch_size: PositiveInt, optimiser: Optimiser, hold_out: bool = True
    ) -> None:
        super().__init__(parts, WindowFlow, batch_size, hold_out)
        self.optimiser = self._regularised(optimiser)

    def phases(self) -> list[Phase]:
        return [Phase("flow", [Update("generator", self.generator, self.optimiser, self.terms)])]

    def terms(self, rng: torch.Generator) -> Terms:
        batch = self.instances.random_batch(self.batch_size, rng)
        noise, stand_ins = normal((2, *batch.shocks.shape), batch.shocks, rng)
        marginals = self.generator.backbone.shock_marginals
        scores = marginals.scores(batch.shocks, batch.given.span_phases)
        # Missing cells become white noise, and are learnt as such, since sampling has no mask.
        scores = torch.where(batch.observed[:, :, LAGS:], scores, stand_ins)
        angle = torch.pi / 2 * uniform((len(noise), 1, 1, 1), noise, rng)
        point = angle.cos() * noise + angle.sin() * scores
        velocity = self.generator.velocity(point, angle, batch.given)
        return {"loss": (velocity - angle.cos() * scores + angle.sin() * noise).square().mean()}


def logit_weights(batch: InstanceBatch) -> Tensor:
    """[batch, 1 + step]: each logit's weight in the loss. They sum to 1; an empty step gets 0."""
    steps = batch.observed[:, 0, LAGS:].any(2).float()
    steps = (1 - _SPAN_WEIGHT) * steps / steps.sum().clamp(min=1)
    return torch.nn.functional.pad(steps, (1, 0), value=_SPAN_WEIGHT / len(steps))


def _marginal_distance(real: Tensor, fakes: Tensor, by_step: bool) -> Tensor:
    """W₂² = mean (sorted real − sorted fake)², over each column's shocks and its residuals.

    The critic alone leaves those several per cent too narrow. `by_step` adds the same distance for
    each step alone: a short member's first rows decide its course, and would be lost in the pool.
    """

    def matched(joined: Tensor) -> Tensor:
        views = Views.split(joined[:, 0, LAGS:])
        return torch.cat([views.shocks, views.residuals], -1)  # [batch, step, 2 × column]

    def distance(a: Tensor, b: Tensor) -> Tensor:
        return (a.sort(0).values - b.sort(0).values).square().mean()

    real, fake = matched(real), matched(fakes)
    pooled = distance(real.flatten(0, 1), fake.flatten(0, 1))
    return pooled + distance(real, fake) if by_step else pooled
