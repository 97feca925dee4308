"""The part of the scores' mean that the date and the attributes explain.

c_t = calendar_t B + attributes C + Σ_season profile[season, t's position in that season]
"""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.numerics import (
    FittedBuffers,
    group_means,
    observed_mean,
    ridge_with_intercept,
)
from tsgan_lab.methods.windowgan.table import Table, season_count

_CALENDAR_RIDGE, _CALENDAR_RIDGE_PER_ROW = 10, 0.003
_ATTRIBUTE_RIDGE = 0.01
_MIN_CYCLES = 4  # a season gets a profile if the table holds it this often
_PROFILE_PRIOR_COUNT = 8.0  # shrinks the second season's profile to zero; twice this the third's


class CalendarMean(FittedBuffers):
    profiles: Tensor  # [season, position, column]
    slopes: Tensor  # [calendar feature + attribute, column]: B, then C

    def fit(
        self,
        scores: Tensor,
        observed: Tensor,
        clock: Tensor,
        table: Table,
        bodies: Tensor,
        by_age: bool,
    ) -> None:
        """Fit to scores [row, column], in the segments' `bodies` [segment, row] of table rows.

        B and the profiles are fitted to each segment less its own level, which leaves slow changes
        to the regimes. C is fitted to those levels.
        """
        rows, inside = bodies.clamp(min=0), (bodies >= 0)[..., None]
        observed, scores, calendar = observed[rows] & inside, scores[rows], table.calendar[rows]
        levels = observed_mean(scores, observed, 1)
        remainder = (scores - levels[:, None]) * observed
        calendar = (calendar - observed_mean(calendar, inside, 1)[:, None]) * inside
        inputs = calendar.flatten(0, 1)
        penalty = _CALENDAR_RIDGE + _CALENDAR_RIDGE_PER_ROW * len(inputs)
        gram = inputs.T @ inputs + penalty * torch.eye(inputs.shape[1])
        calendar_slopes = torch.linalg.solve(gram, inputs.T @ remainder.flatten(0, 1))
        remainder = remainder - calendar @ calendar_slopes

        seasons = season_count(clock)
        longest = int(clock[:, :seasons].max()) + 1 if seasons else 1
        self.profiles = torch.zeros(seasons, longest, scores.shape[-1])
        for season, profile in enumerate(self.profiles):
            positions = clock[rows, season]
            if len(clock) >= _MIN_CYCLES * int(positions.max()) or by_age:
                prior_count = _PROFILE_PRIOR_COUNT * season + 1e-3
                profile += group_means(remainder, observed, positions, longest, prior_count)
                remainder = remainder - profile[positions]

        attributes = table.attributes[rows[:, 0]]
        attribute_slopes = ridge_with_intercept(attributes, levels, _ATTRIBUTE_RIDGE)[1:]
        self.slopes = torch.cat([calendar_slopes, attribute_slopes])

    def forward(self, clock: Tensor, calendar: Tensor, rows: Tensor, attributes: Tensor) -> Tensor:
        """c_t […, column] at `rows` […] of the calendar [row, feature]; `clock` is those rows'."""
        features = calendar.shape[-1]
        calendar_slopes, attribute_slopes = self.slopes[:features], self.slopes[features:]
        mean = (calendar @ calendar_slopes)[rows] + attributes @ attribute_slopes
        for season, profile in enumerate(self.profiles):
            mean = mean + profile[clock[..., season].clamp(max=len(profile) - 1)]
        return mean
