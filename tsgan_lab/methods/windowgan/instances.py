"""Training instances: real spans with their conditioning, of which some are held out."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.backbone.segments import Segments
from tsgan_lab.methods.windowgan.sampling import LAGS, Conditioning
from tsgan_lab.randomness import integers, stream

# The data is cut into stretches of this many blocks, and one in every twelve is held out.
_STRETCH_BLOCKS, _HELD_OUT_EVERY = 3, 12
_MIN_HELD_OUT = 40  # spans; if there would be fewer, none is held out


@dataclass(frozen=True)
class InstanceBatch:
    """Real spans. Each is the single path of its batch element."""

    given: Conditioning
    shocks: Tensor  # [batch, 1, step, column]
    residuals: Tensor  # [batch, 1, step, column]
    observed: Tensor  # [batch, 1, LAGS + step, column]


@dataclass(frozen=True)
class InstanceSampler:
    segments: Segments
    span: int
    train: Tensor  # [instance, 2]: a segment, and the row of it at which the span starts
    held_out: Tensor  # likewise; no training span shares a row with these

    @classmethod
    def of(cls, segments: Segments, span: int, by_age: bool, hold_out: bool) -> "InstanceSampler":
        """List every span with an observed cell, and split them.

        Held-out stretches lie all over the data, since its end may be a regime of its own. With
        `by_age`, spans are aligned with a member's start, and whole members are held out.
        """
        block = segments.block
        starts = block + torch.arange(0, block, span if by_age else 1)
        ends = starts + span - 1
        # These, and the masks below, are [segment, start].
        first_rows, last_rows = segments.table_rows[:, starts], segments.table_rows[:, ends]
        observed_so_far = segments.observed.any(2).cumsum(1)
        usable = (observed_so_far[:, ends] > observed_so_far[:, starts - 1]) & (first_rows >= 0)
        # A segment's first span may run past its member's end, and is the last resort.
        usable &= (last_rows >= 0) | (starts == block) | by_age
        usable |= ~usable.any() & (starts == block)

        if by_age:
            members = torch.arange(len(usable))[:, None].expand_as(usable)
            inside = overlaps = _is_held_out(members)
        else:
            stretches = torch.stack([first_rows, last_rows]) // (_STRETCH_BLOCKS * block)
            inside, overlaps = _is_held_out(stretches).all(0), _is_held_out(stretches).any(0)
        if not hold_out or (usable & inside).sum() < _MIN_HELD_OUT:
            inside = overlaps = torch.zeros_like(usable)

        def listed(mask: Tensor) -> Tensor:
            segment, start = mask.nonzero(as_tuple=True)
            return torch.stack([segment, starts[start]], 1)

        return cls(segments, span, listed(usable & ~overlaps), listed(usable & inside))

    def to(self, device: torch.device) -> "InstanceSampler":
        return InstanceSampler(
            self.segments.to(device), self.span, self.train.to(device), self.held_out.to(device)
        )

    def random_batch(self, size: int, rng: torch.Generator) -> InstanceBatch:
        return self._gather(self.train[integers(len(self.train), [size], self.train, rng)])

    def validation_batch(self, limit: int) -> tuple[InstanceBatch, Tensor]:
        """A fixed batch of up to `limit` spans of each split, and a mask of the held-out ones."""
        train, held_out = (
            instances[torch.randperm(len(instances), generator=stream(0))[:limit]]
            for instances in (self.train, self.held_out)
        )
        instances = torch.cat([train, held_out])
        return self._gather(instances), torch.arange(len(instances)) >= len(train)

    def _gather(self, instances: Tensor) -> InstanceBatch:
        segments, (segment, start) = self.segments, instances.split(1, dim=1)
        cells = segment, start + torch.arange(-LAGS, self.span, device=start.device)
        lag_shocks, shocks = segments.shocks[cells][:, None].split([LAGS, self.span], 2)
        lag_residuals, residuals = segments.residuals[cells][:, None].split([LAGS, self.span], 2)
        given = Conditioning(
            shocks=lag_shocks,
            residuals=lag_residuals,
            state=segments.states[segment, start],
            regimes=segments.regimes[segment],
            phases=segments.phases[cells],
        )
        return InstanceBatch(given, shocks, residuals, segments.observed[cells][:, None])


def _is_held_out(stretches: Tensor) -> Tensor:
    return stretches % _HELD_OUT_EVERY == _HELD_OUT_EVERY // 2
