"""The consistency regularisers of Yeo, Li and Gifford 2022 (section 2.3.2), for recursive models.

Departures: an MMD is taken through random features or on a subsample, as its cost is quadratic; its
kernel widens with the root of the number of columns; and n-step differences are in units of their
usual size. So one kernel scale serves any series.
"""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from tsgan_lab import parallel
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.losses.adversarial import generator_loss, masked_mean
from tsgan_lab.losses.mmd import paired_mmd, sequence_mmd
from tsgan_lab.losses.objective import Objective, Terms

_MMD_POINTS = 256
_MEMORY = 0.99  # of the running means behind an adaptive weight
_CRITIC_WIDTH = 64


class WeightedMMD(nn.Module):
    """An MMD term. With the weight "auto" it stays at `mmd_ratio` of the generator's own loss."""

    running: Tensor

    def __init__(self, name: str, weight: float | Literal["auto"], objective: Objective) -> None:
        super().__init__()
        self.name = name
        self.weight = weight
        self.objective = objective
        self.register_buffer("running", torch.zeros(2))  # the generator's loss, and the MMD

    def forward(self, fake: Tensor, real: Tensor, own_loss: Tensor, rng: torch.Generator) -> Terms:
        """Pools paired rows [batch, time, column]. The ratio is the paper's equation 43."""
        mmd, plain = self._estimates(fake, real, rng)
        # A Wasserstein loss has no fixed sign.
        sizes = torch.stack([own_loss, plain]).detach().abs().float()
        parallel.average_over_ranks([sizes])
        # Both means start at 0, so their quotient needs no correction for that.
        usual_loss, usual_mmd = self.running.lerp_(sizes, 1 - _MEMORY).clamp(min=1e-9)
        if self.weight == "auto":
            weight = self.objective.mmd_ratio * usual_loss / usual_mmd
        else:
            weight = mmd.new_tensor(self.weight)
        return {
            "loss": weight * mmd,
            self.name: mmd,
            f"{self.name}_weight": weight,
            f"{self.name}_loss_ratio": weight * usual_mmd / usual_loss,
        }

    def _estimates(self, fake: Tensor, real: Tensor, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """One to descend on, and the plain one, which is never negative, for the ratio."""
        scale = self.objective.mmd_scale * math.sqrt(real.shape[-1])
        if self.objective.mmd_features and len(real) > 1:
            return sequence_mmd(fake, real, scale, self.objective.mmd_features, rng)
        fake, real = fake.flatten(0, -2), real.flatten(0, -2)
        order = torch.randperm(len(real), generator=rng, device=rng.device)
        chosen = order[:_MMD_POINTS].to(real.device)
        mmd = paired_mmd(fake[chosen], real[chosen], scale)
        return mmd, mmd


class MultiStep(nn.Module):
    """Matches x(t + n) - x(t) between free runs and data: by MMD (Mn) or by a critic (Dn)."""

    unit: Tensor

    def __init__(self, objective: Objective, train: Series, context: int, batch_size: int) -> None:
        super().__init__()
        if context + objective.free_steps > len(train):
            raise TsganError(
                f"A free run of loss.free_steps={objective.free_steps} after {context} rows of "
                f"history does not fit the {len(train)} training rows. Lower it, or data.context."
            )
        self.objective = objective
        self.batch_size = batch_size
        self.context = context  # true rows before a free run
        self.order = order = objective.multi_step_order
        size = (train.values[order:] - train.values[:-order]).square().mean(0).sqrt()
        self.register_buffer("unit", torch.where(size > 1e-6, size, 1.0))
        self.mmd = WeightedMMD("multi_step_mmd", objective.multi_step_weight, objective)
        self.critic: nn.Module | None = None
        if objective.multi_step == "critic":
            self.critic = nn.Sequential(
                nn.Linear(len(size), _CRITIC_WIDTH),
                nn.LeakyReLU(0.2),
                nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
                nn.LeakyReLU(0.2),
                nn.Linear(_CRITIC_WIDTH, 1),
                nn.Flatten(-2),
            )

    def differences(
        self, generator: Sampler, train: Series, rng: torch.Generator
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Fake and real differences, [batch, time, column], and which rows hold an observed one."""
        steps, order = self.objective.free_steps, self.order
        batch = train.random_batch(self.batch_size, self.context, steps, rng)
        last = batch.history.values[:, -1:]
        run = generator.sample(batch.history, steps, 1, rng)[0]
        paths = torch.stack([torch.cat([last, rows], 1) for rows in (run, batch.target)])
        fake, real = (paths[:, :, order:] - paths[:, :, :-order]) / self.unit
        seen = torch.cat([batch.history.mask[:, -1:], batch.mask], 1)
        seen = seen[:, order:] & seen[:, :-order]
        real = real.detach()
        return torch.where(seen, fake, real), real, seen.any(-1)

    def critic_terms(self, generator: Sampler, train: Series, rng: torch.Generator) -> Terms:
        assert self.critic is not None
        with torch.no_grad():
            fake, real, seen = self.differences(generator, train, rng)
        return self.objective.critic_terms(self.critic, real, fake, 1, rng, seen)

    def generator_terms(
        self, generator: Sampler, train: Series, own_loss: Tensor, rng: torch.Generator
    ) -> Terms:
        fake, real, seen = self.differences(generator, train, rng)
        if self.critic is None:
            return self.mmd(fake, real, own_loss, rng)
        kind, weight = self.objective.adversarial, self.objective.multi_step_weight
        assert kind is not None
        real_scores = self.critic(real) if self.objective.paired else None
        loss = masked_mean(generator_loss(kind, self.critic(fake), real_scores), seen)
        # The paper gives both critics the same say.
        weight = self.objective.adversarial_weight if weight == "auto" else weight
        return {"loss": weight * loss, "multi_step_adversarial": loss}
