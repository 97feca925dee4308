"""Real spans to learn from, each with the situation that it followed, and others held out."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.backbone import Pieces
from tsgan_lab.methods.windowgan.drawing import LEAD, Situation
from tsgan_lab.randomness import integers, stream

_HELD_BLOCKS, _HELD_EVERY = 3, 12  # one stretch of three blocks in every twelve stretches
_LEAST_HELD = 40


@dataclass(frozen=True)
class Spans:
    situation: Situation
    shocks: Tensor  # [group, 1, step, column]
    rows: Tensor
    seen: Tensor  # [group, 1, LEAD + step, column]


@dataclass(frozen=True)
class Cases:
    pieces: Pieces
    span: int
    learnt: Tensor  # [case, 2]: a piece, and the row of it at which a span starts
    held: Tensor

    @classmethod
    def of(cls, pieces: Pieces, span: int, aged: bool, hold_out: bool) -> "Cases":
        """Held-out stretches lie all over the data, since its end may be a regime of its own."""
        block = pieces.rows.shape[1] // 3
        offsets = block + (torch.arange(0, block, span) if aged else torch.arange(block))
        first, last = pieces.source[:, offsets], pieces.source[:, offsets + span - 1]
        total = pieces.seen.any(2).cumsum(1)
        usable = (total[:, offsets + span - 1] > total[:, offsets - 1]) & (first >= 0)
        usable &= (last >= 0) | (offsets == block) | aged
        usable |= ~usable.any() & (offsets == block)
        if aged:
            is_held = (torch.arange(len(first)) % _HELD_EVERY == _HELD_EVERY // 2)[:, None]
            inside = touches = is_held.expand_as(first)
        else:
            ends = (
                torch.stack([first, last]) // (_HELD_BLOCKS * block) % _HELD_EVERY
                == _HELD_EVERY // 2
            )
            inside, touches = ends.all(0), ends.any(0)
        if not hold_out or (usable & inside).sum() < _LEAST_HELD:
            inside = touches = torch.zeros_like(usable)
        learnt, held = (chosen.nonzero() for chosen in (usable & ~touches, usable & inside))
        for cases in (learnt, held):
            cases[:, 1] = offsets[cases[:, 1]]
        return cls(pieces, span, learnt, held)

    def to(self, device: torch.device) -> "Cases":
        pieces = Pieces(*(getattr(self.pieces, f.name).to(device) for f in fields(Pieces)))
        return Cases(pieces, self.span, self.learnt.to(device), self.held.to(device))

    def random(self, count: int, rng: torch.Generator) -> Spans:
        return self.spans(self.learnt[integers(len(self.learnt), [count], self.learnt, rng)])

    def fixed(self, most: int) -> tuple[Spans, Tensor]:
        """The same spans every time, at most `most` of each kind, and which are held out."""
        learnt, held = (
            cases[torch.randperm(len(cases), generator=stream(0))[:most]]
            for cases in (self.learnt, self.held)
        )
        return self.spans(torch.cat([learnt, held])), torch.arange(len(learnt) + len(held)) >= len(
            learnt
        )

    def spans(self, cases: Tensor) -> Spans:
        pieces, (piece, start) = self.pieces, cases.split(1, dim=1)
        at = piece, start + torch.arange(-LEAD, self.span, device=start.device)
        shocks, rows = (
            table[at][:, None].split([LEAD, self.span], 2) for table in (pieces.shocks, pieces.rows)
        )
        situation = Situation(
            shocks[0],
            rows[0],
            pieces.states[piece, start],
            pieces.regimes[piece],
            pieces.phases[at],
        )
        return Spans(situation, shocks[1], rows[1], pieces.seen[at][:, None])
