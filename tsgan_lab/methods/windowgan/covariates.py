"""The effect e_t of holidays and known covariates on the scores, and its stand-in in a window.

A forecast or a long run is given its covariates, so e_t is their regression, together with the
calendar (baselines/known_effects.py). A window lies anywhere in the data's period, whose covariates
a saved model does not hold. With e_t left out it would vary too little, so it draws

    e_t = the calendar's part of e_t + a Gaussian copula of the rest
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.windows import Times
from tsgan_lab.methods.baselines.known_effects import KnownEffects
from tsgan_lab.methods.windowgan.table import Table
from tsgan_lab.methods.windowgan.transform.imputation import impute
from tsgan_lab.methods.windowgan.transform.normal_scores import ScoreRange

if TYPE_CHECKING:
    from tsgan_lab.methods.windowgan.copula import Copula


class CalendarEffects(KnownEffects):
    """Calling it gives e_t. For data with holidays, it gives each kind of day its level and shape.

    The backbone's own calendar mean cannot: it leaves a whole day's level to the regimes, which a
    long run draws at random.
    """

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, shape.known - shape.attributes)

    def separate(
        self, table: Table, ranges: ScoreRange, known: Tensor, phases: Tensor, rng: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Fit to the table's scores. Returns e_t, and the imputed z_t − e_t; each [row, column]."""
        features = torch.cat([table.calendar, table.covariates], 1)
        effects = self.fit(features, impute(ranges, known, phases, rng), known, table.members)
        # A gap is imputed from its neighbours, whose effects differ from its own. So do it anew.
        shifted = ScoreRange(ranges.low - effects, ranges.high - effects)
        return effects, impute(shifted, known, phases, rng)

    def draw(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        """e_t [window, step, column] of windows."""
        rows = times.starts[:, None] + torch.arange(length, device=times.starts.device)
        return self(times.calendar, rows)


class CovariateEffects(CalendarEffects):
    """For data with known covariates. `rest` is a copula that reads none."""

    def __init__(self, shape: Shape, rest: "Copula") -> None:
        super().__init__(shape)
        self.calendar_part = KnownEffects(shape, shape.calendar)
        self.rest = rest

    def separate(
        self, table: Table, ranges: ScoreRange, known: Tensor, phases: Tensor, rng: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        effects, scores = super().separate(table, ranges, known, phases, rng)
        everywhere, one_member = torch.ones_like(known), torch.zeros_like(table.members)
        rest = effects - self.calendar_part.fit(table.calendar, effects, everywhere, one_member)
        self.rest.fit(replace(table, values=rest, observed=everywhere, sizes=torch.ones_like(rest)))
        return effects, scores

    def draw(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        rows = times.starts[:, None] + torch.arange(length, device=times.starts.device)
        return self.calendar_part(times.calendar, rows) + self.rest.windows(times, length, rng)
