"""A periodic vector autoregression that turns shocks into rows, and rows back into shocks.

Its state is four running means of each column, of which the first is the last row itself.
"""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import (
    Tables,
    group_means,
    likeness,
    matrix_power,
    seen_mean,
)

RATES = (1.0, 0.7, 0.25, 0.04)
_PARTNERS = 7  # other columns that each one is regressed on
_PHASE_DOUBT = 30.0  # rows' worth of the pooled regression that each phase's is given
_SCALE_DOUBT = 8.0  # rows' worth of 1 that each regime's own factor at a phase is given
_SD_OVER_MEAN_SIZE = 1.2533  # of a normal


def running_means(rows: Tensor, start: Tensor) -> Tensor:
    """rows […, time, column] → the state before each row and after the last."""
    rates = rows.new_tensor(RATES)[:, None]
    states = [start[..., None, :].expand(*start.shape[:-1], len(RATES), -1)]
    for row in rows.unbind(-2):
        states.append(states[-1].lerp(row[..., None, :], rates))
    return torch.stack(states, -3).flatten(-2)


def sizes_by(
    values: Tensor, seen: Tensor, regimes: Tensor, phases: Tensor, shape: tuple[int, int]
) -> Tensor:
    """A robust sd [regime, phase, column]: a regime's times a phase's, times a shrunk remainder."""
    sizes, regimes = values.abs(), regimes[:, None].expand_as(phases)
    overall = seen_mean(sizes, seen, (0, 1))
    overall = torch.where(overall > 0, overall, 1.0)
    by_regime = overall.expand(shape[0], -1)
    by_phase = torch.ones(shape[1], len(overall))
    for sweep in range(3):
        kept = sizes.minimum(6 * by_regime[regimes] * by_phase[phases]) if sweep else sizes
        by_regime = group_means(kept / by_phase[phases], seen, regimes, shape[0], 1e-3, overall)
        by_regime = by_regime.maximum(1e-4 * overall)
        by_phase = group_means(kept / by_regime[regimes], seen, phases, shape[1], 0.1, 1.0)
    both = by_regime[:, None] * by_phase
    cells = regimes * shape[1] + phases
    ratios = (sizes / both[regimes, phases]).clamp(max=6)
    remainder = group_means(ratios, seen, cells, shape[0] * shape[1], _SCALE_DOUBT, 1.0)
    return _SD_OVER_MEAN_SIZE * both * remainder.view_as(both)


class Dynamics(Tables):
    """row = state · transition + (shock · root) ⊙ scale · mixing.

    The regression is shared by all regimes, so that sums between columns hold in each of them.
    """

    transition: Tensor  # [phase, state, column]
    mixing: Tensor  # [phase, column, column], triangular
    unmixing: Tensor
    scale: Tensor  # [regime, phase, column]
    root: Tensor  # [regime, column, column], of the correlation that `mixing` leaves
    inverse_root: Tensor

    def fit(
        self,
        rows: Tensor,
        states: Tensor,
        seen: Tensor,
        regimes: Tensor,
        phases: Tensor,
        shape: tuple[int, int],
        cyclic: bool,
    ) -> None:
        """From pieces [piece, row, …]. `shape` counts the regimes and the phases."""
        columns = rows.shape[-1]
        errors = rows - states[..., :columns] * 0.9
        moves = (rows - states[..., :columns]) * seen
        partners = likeness(moves.flatten(0, 1).sign()).topk(min(_PARTNERS, columns - 1)).indices
        inputs = torch.cat([states, rows], -1).flatten(0, 1)
        order = phases.flatten().argsort(stable=True)
        counts = phases.flatten().bincount(minlength=shape[1]).tolist()
        inputs = inputs[order]
        for _ in range(2):
            self.scale = sizes_by(errors, seen, regimes, phases, shape)
            scale = self.scale[regimes[:, None], phases]
            # Outliers get the weight of a Huber loss.
            weights = (seen / scale / (errors.abs() / scale / 3).clamp(min=1).sqrt()).flatten(0, 1)[
                order
            ]
            slopes = torch.zeros(shape[1], inputs.shape[1], columns)
            for column in seen.any(0).any(0).nonzero()[:, 0].tolist():
                near = torch.tensor([column, *partners[column].tolist()])
                past = (torch.arange(len(RATES))[:, None] * columns + near).flatten()
                used = torch.cat([past, states.shape[-1] + near[near < column]])
                table = (
                    inputs[:, [*used.tolist(), states.shape[-1] + column]]
                    * weights[:, column, None]
                )
                slopes[:, used, column] = _regress_by_phase(table.double().split(counts))
            past_slopes, now_slopes = slopes.split([states.shape[-1], columns], 1)
            self.unmixing = torch.eye(columns) - now_slopes
            self.mixing = torch.linalg.inv(self.unmixing).contiguous()
            self.transition = (past_slopes @ self.mixing).contiguous()
            # Without a cycle, it is the last phase that goes on for ever.
            _stabilise(self.transition if cyclic else self.transition[-1:])
            errors = self._errors(rows, states, phases)
        self.scale = sizes_by(errors, seen, regimes, phases, shape)
        shocks = (errors / self.scale[regimes[:, None], phases]).clamp(-3, 3) * seen
        correlation = torch.stack(
            [_correlation(shocks[regimes == k].flatten(0, 1)) for k in range(shape[0])]
        )
        self.root, self.inverse_root = (matrix_power(correlation, p) for p in (0.5, -0.5))

    def shocks(self, rows: Tensor, states: Tensor, regimes: Tensor, phases: Tensor) -> Tensor:
        """Of rows [piece, row, column], given the state before each."""
        errors = self._errors(rows, states, phases) / self.scale[regimes[:, None], phases]
        return errors @ self.inverse_root[regimes]

    def colour(
        self, shocks: Tensor, state: Tensor, regimes: Tensor, phases: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Rows from shocks [group, path, step, column], and the state [group, path, …] after them.

        A group's paths share their `phases` [group, step]; `regimes` is [group, path].
        """
        with torch.autocast(shocks.device.type, enabled=False):  # errors would add up in 16 bits
            return self._colour(shocks.float(), state, regimes, phases)

    def _colour(
        self, shocks: Tensor, state: Tensor, regimes: Tensor, phases: Tensor
    ) -> tuple[Tensor, Tensor]:
        errors = shocks @ self.root[regimes] * self.scale[regimes[..., None], phases[:, None]]
        pushes = errors.permute(2, 0, 1, 3) @ self.mixing[phases.T]
        rates, rows = shocks.new_tensor(RATES)[:, None], []
        state = state.unflatten(-1, (len(RATES), -1))
        for push, transition in zip(
            pushes.unbind(), self.transition[phases.T].unbind(), strict=True
        ):
            rows.append(torch.baddbmm(push, state.flatten(2), transition))
            state = state.lerp(rows[-1].unsqueeze(2), rates)
        return torch.stack(rows, 2), state.flatten(2)

    def _errors(self, rows: Tensor, states: Tensor, phases: Tensor) -> Tensor:
        errors = torch.empty_like(rows)
        for phase in phases.unique().tolist():
            at = phases == phase
            errors[at] = (rows[at] - states[at] @ self.transition[phase]) @ self.unmixing[phase]
        return errors


def _regress_by_phase(tables: tuple[Tensor, ...]) -> Tensor:
    """The last column on the others, for each phase, shrunk to the regression of them all."""
    grams = torch.stack([table.T @ table for table in tables])
    total, rows = grams.sum(0), sum(map(len, tables))
    total += torch.diag(1e-9 * total.diagonal() + 1e-12)
    # The ridge is in units of the errors, which are about 1: it matters only where rows are few.
    total += torch.diag(total.diagonal() / total[-1, -1] * 20)
    grams = grams + total * (_PHASE_DOUBT / rows)
    return torch.linalg.solve(grams[:, :-1, :-1], grams[:, :-1, -1]).float()


def _stabilise(transition: Tensor) -> None:
    """Shrink a cycle of transitions, in place, until a push dies out."""
    rates, columns = torch.tensor(RATES)[:, None], transition.shape[-1]
    for attempt in range(60):
        state = torch.eye(columns)[:8, None].repeat(1, len(RATES), 1) + 0.1
        sizes = []
        for step in range(2 * (half := len(transition) * -(-200 // len(transition)))):
            state = state.lerp(
                (state.flatten(1) @ transition[step % len(transition)])[:, None], rates
            )
            if (step + 1) % half == 0:
                sizes.append(state.norm())
        if sizes[1] <= 0.8 * sizes[0] + 1e-6 and sizes[1].isfinite():
            break
        transition *= 1 - 0.001 * 1.3 ** min(attempt, 18)


def _correlation(shocks: Tensor) -> Tensor:
    columns = shocks.shape[1]
    covariance = shocks.T @ shocks + (10 + 2 * columns) * torch.eye(columns)
    size = covariance.diagonal().sqrt()
    return covariance / size / size[:, None]
