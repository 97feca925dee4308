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
_NARROW, _SWEEPS = 16, 3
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
    A wide table has one regression for all phases, and only its scales are periodic.
    """

    transition: Tensor  # [phase or 1, state, column]
    mixing: Tensor  # [phase or 1, column, column], triangular
    unmixing: Tensor
    stepper: Tensor  # [phase, state, state]: `transition` and the running means in one, if narrow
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
        narrow, errors = columns <= _NARROW, rows - 0.9 * states[..., :columns]
        signs = ((rows - states[..., :columns]) * seen).flatten(0, 1).sign()
        partners = likeness(signs).topk(min(_PARTNERS, columns - 1)).indices
        for _ in range(_SWEEPS):
            scale = sizes_by(errors, seen, regimes, phases, shape)[regimes[:, None], phases]
            weights = seen / scale / (errors.abs() / scale / 3).clamp(min=1).sqrt()  # Huber's
            inputs, count = torch.cat([states, rows], -1), shape[1] if narrow else 1
            past, now = _slopes(inputs, weights, partners, phases * narrow, count)
            self.unmixing = torch.eye(columns) - now
            self.mixing = torch.linalg.inv(self.unmixing).contiguous()
            self.transition = (past @ self.mixing).contiguous()
            # Without a cycle, it is the last phase that goes on for ever.
            _stabilise(self.transition if cyclic else self.transition[-1:])
            errors = self._errors(rows, states, phases)
        self.scale = sizes_by(errors, seen, regimes, phases, shape)
        shocks = (errors / self.scale[regimes[:, None], phases]).clamp(-3, 3) * seen
        pooled = _correlation(shocks.flatten(0, 1), torch.eye(columns), 10 + columns)
        by_regime = [
            _correlation(shocks[regimes == k].flatten(0, 1), pooled, 10 + 3 * columns)
            for k in range(shape[0])
        ]
        self.root, self.inverse_root = (
            matrix_power(torch.stack(by_regime), p) for p in (0.5, -0.5)
        )
        self.stepper = torch.zeros(0)
        if narrow:
            kept = torch.diag(1 - torch.tensor(RATES).repeat_interleave(columns))
            self.stepper = _into_state(self.transition) + kept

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
            errors = shocks.float() @ self.root[regimes]
            errors = (errors * self.scale[regimes[..., None], phases[:, None]]).permute(2, 0, 1, 3)
            states = []
            if len(self.stepper):  # one call a step, since here the calls cost more than the sums
                pushes = errors @ _into_state(self.mixing)[phases.T]
                for push, stepper in zip(pushes.unbind(), self.stepper[phases.T], strict=True):
                    states.append(state := torch.baddbmm(push, state, stepper))
            else:
                rates = state.new_tensor(RATES).repeat_interleave(shocks.shape[-1])
                for push in (errors @ self.mixing[0]).unbind():
                    row = push + state @ self.transition[0]
                    states.append(state := state.lerp(row.repeat(1, 1, len(RATES)), rates))
        return torch.stack(states)[..., : shocks.shape[-1]].permute(1, 2, 0, 3), state

    def _errors(self, rows: Tensor, states: Tensor, phases: Tensor) -> Tensor:
        errors, phases = torch.empty_like(rows), phases.clamp(max=len(self.transition) - 1)
        for phase in phases.unique().tolist():
            at = phases == phase
            errors[at] = (rows[at] - states[at] @ self.transition[phase]) @ self.unmixing[phase]
        return errors


def _into_state(matrices: Tensor) -> Tensor:
    """Maps to a row, as maps to what that row adds to each running mean."""
    return torch.cat([rate * matrices for rate in RATES], -1)


def _slopes(
    inputs: Tensor, weights: Tensor, partners: Tensor, phases: Tensor, count: int
) -> list[Tensor]:
    """Of each column, on its and its partners' states, and on the partners before it in the row.

    `inputs` are the states and then the rows. The slopes on each are [phase, input, column].
    """
    columns, order = weights.shape[-1], phases.flatten().argsort(stable=True)
    inputs, weights = (table.flatten(0, 1)[order] for table in (inputs, weights))
    sizes, state = phases.flatten().bincount(minlength=count).tolist(), len(RATES) * columns
    slopes = torch.zeros(count, state + columns, columns)
    for column in weights.any(0).nonzero()[:, 0].tolist():
        near = torch.tensor([column, *partners[column].tolist()])
        past = (torch.arange(len(RATES))[:, None] * columns + near).flatten()
        used = [*past.tolist(), *(state + near[near < column]).tolist()]
        table = inputs[:, [*used, state + column]] * weights[:, column, None]
        slopes[:, used, column] = _regress_by_phase(table.double().split(sizes))
    return list(slopes.split([state, columns], 1))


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


def _correlation(shocks: Tensor, prior: Tensor, doubt: float) -> Tensor:
    covariance = shocks.T @ shocks + doubt * prior
    size = covariance.diagonal().sqrt()
    return covariance / size / size[:, None]
