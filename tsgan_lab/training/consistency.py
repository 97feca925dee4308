"""The consistency regularisers of Yeo, Li and Gifford 2022 (section 2.3.2), for one-step GANs.

A generator with the right conditional distribution also has the right marginal ones. So two terms
can be added to its loss:

1. λ · MMD²(one-step draws, data), both pooled over time (equation 18).
2. A distance between the differences x(t + n) - x(t) of free runs and of the data: another MMD
   (CR-GAN-Mn, equation 21), or a second critic's adversarial loss (CR-GAN-Dn, equation 22).

Departures from the paper:

- The exact MMD costs the square of the number of points, so it is taken through random features or
  on a subsample.
- The kernel's width grows with √columns, and differences are divided by their root mean square. So
  one kernel scale serves any series.
- The paper tunes λ by hand to a good loss ratio (equation 43). The weight "auto" holds that ratio.
"""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from tsgan_lab import parallel
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.conditional import ConditionalGenerator
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.losses.adversarial import generator_loss, masked_mean
from tsgan_lab.losses.mmd import paired_mmd, sequence_mmd
from tsgan_lab.losses.objective import Objective, Terms

_MMD_POINTS = 256  # the subsample for the exact kernel; it was enough in trials
_DECAY = 0.99  # of the running means behind the weight "auto": about the last 100 updates
_CRITIC_WIDTH = 64  # of the second critic's hidden layers; chosen by trial


class WeightedMMD(nn.Module):
    """The term λ · MMD²(fake, real).

    Args:
        name: The term's name in the logs.
        weight: λ, or "auto" for λ = mmd_ratio · mean |base loss| / mean MMD², from running means.
            The base loss is the generator's loss without the regularisers.
        objective: Has the kernel's settings and `mmd_ratio`.
    """

    running: Tensor

    def __init__(self, name: str, weight: float | Literal["auto"], objective: Objective) -> None:
        super().__init__()
        self.name = name
        self.weight = weight
        self.objective = objective
        self.register_buffer("running", torch.zeros(2))  # means of |base loss| and of the MMD

    def forward(self, fake: Tensor, real: Tensor, base_loss: Tensor, rng: torch.Generator) -> Terms:
        """Compare `fake` and `real`, each [batch, time, column], pooled over batch and time."""
        mmd, plain = self._estimates(fake, real, rng)
        # Absolute values, since a Wasserstein loss has no fixed sign.
        sizes = torch.stack([base_loss, plain]).detach().abs().float()
        parallel.average_over_ranks([sizes])
        # Both means start at 0, and the bias from that cancels in their ratio.
        mean_loss, mean_mmd = self.running.lerp_(sizes, 1 - _DECAY).clamp(min=1e-9)
        if self.weight == "auto":
            weight = self.objective.mmd_ratio * mean_loss / mean_mmd
        else:
            weight = mmd.new_tensor(self.weight)
        return {
            "loss": weight * mmd,
            self.name: mmd,
            f"{self.name}_weight": weight,
            f"{self.name}_loss_ratio": weight * mean_mmd / mean_loss,
        }

    def _estimates(self, fake: Tensor, real: Tensor, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """The MMD² to minimise, and the plain estimate for the ratio, which is never negative."""
        scale = self.objective.mmd_scale * math.sqrt(real.shape[-1])
        if self.objective.mmd_features and len(real) > 1:
            return sequence_mmd(fake, real, scale, self.objective.mmd_features, rng)
        fake, real = fake.flatten(0, -2), real.flatten(0, -2)
        order = torch.randperm(len(real), generator=rng, device=rng.device)
        chosen = order[:_MMD_POINTS].to(real.device)
        mmd = paired_mmd(fake[chosen], real[chosen], scale)
        return mmd, mmd


class MultiStep(nn.Module):
    """Matches x(t + n) - x(t) between free runs and data, by an MMD (Mn) or by a critic (Dn).

    Args:
        objective: Has n as `multi_step_order`, and the length of a run as `free_steps`.
        train: The training rows, which set the unit of the differences.
        context: The true rows that the generator reads before a free run.
        batch_size: Free runs per update.
    """

    unit: Tensor  # [column]: the root mean square of the training rows' differences

    def __init__(self, objective: Objective, train: Series, context: int, batch_size: int) -> None:
        super().__init__()
        if context + objective.free_steps > len(train):
            raise TsganError(
                f"A free run of loss.free_steps={objective.free_steps} after {context} rows of "
                f"history does not fit the {len(train)} training rows. Lower it, or data.context."
            )
        self.objective = objective
        self.batch_size = batch_size
        self.context = context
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
        """Run the generator freely from random origins, and take n-step differences.

        Returns:
            The fake and the real differences, each [batch, time, column], and a mask [batch, time]
            of the rows in which any is observed. In a gap, the fake is a copy of the real one.
        """
        steps, order = self.objective.free_steps, self.order
        origins = train.random_origins(self.batch_size, self.context, steps, rng)
        lagged = isinstance(generator, ConditionalGenerator) and generator.conditions.lookback
        batch = train.batch(origins, max(self.context, lagged), steps)
        last = batch.history.values[:, -1:]
        run = generator.sample(batch.history, steps, 1, rng)[0]
        paths = torch.stack([torch.cat([last, rows], 1) for rows in (run, batch.target)])
        fake, real = (paths[:, :, order:] - paths[:, :, :-order]) / self.unit
        observed = torch.cat([batch.history.mask[:, -1:], batch.mask], 1)
        observed = observed[:, order:] & observed[:, :-order]
        real = real.detach()
        return torch.where(observed, fake, real), real, observed.any(-1)

    def critic_terms(self, generator: Sampler, train: Series, rng: torch.Generator) -> Terms:
        assert self.critic is not None
        with torch.no_grad():
            fake, real, observed = self.differences(generator, train, rng)
        return self.objective.critic_terms(self.critic, real, fake, axes=1, rng=rng, mask=observed)

    def generator_terms(
        self, generator: Sampler, train: Series, base_loss: Tensor, rng: torch.Generator
    ) -> Terms:
        fake, real, observed = self.differences(generator, train, rng)
        if self.critic is None:
            return self.mmd(fake, real, base_loss, rng)
        kind, weight = self.objective.adversarial, self.objective.multi_step_weight
        assert kind is not None
        real_scores = self.critic(real) if self.objective.paired else None
        loss = masked_mean(generator_loss(kind, self.critic(fake), real_scores), observed)
        # The paper weights both critics equally.
        weight = self.objective.adversarial_weight if weight == "auto" else weight
        return {"loss": weight * loss, "multi_step_adversarial": loss}
