"""A periodic vector autoregression between residuals r and shocks ε. All vectors are rows.

    r_t = s_t A[p] + e_t M[p]          e_t = (ε_t R[k]) ⊙ σ[k, p]
    s_(t+1),j = (1 − α_j) s_t,j + α_j r_t,     for each α_j of `RATES`

p is the phase and k the regime. The state s_t holds four exponential moving averages of each
column, of which the first is the last residual itself. A and M come from regressing each column on
the state and on earlier columns of the same row. All regimes share them, so that sums between
columns hold in each regime. Only the innovations e have a regime's own scale and correlation.
A column reads at most 7 others, and above 16 columns all phases share A and M.
"""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.numerics import (
    FittedBuffers,
    group_means,
    matrix_power,
    most_correlated,
    observed_mean,
)

RATES = (1.0, 0.7, 0.25, 0.04)
_MAX_PERIODIC_COLUMNS = 16  # a wider table has one A and M for all phases
_PARTNERS = 7  # the other columns that each is regressed on: those whose moves agree most in sign

# The regression is by iteratively reweighted least squares.
_SWEEPS = 3
_FIRST_GUESS = 0.9  # the AR(1) coefficient whose errors give the first weights
_OUTLIER = 3  # sds, beyond which Huber's weights fall, and at which correlations clip
_RIDGE = 20  # relative to the squared targets, so it matters only where rows are few
_PHASE_PRIOR_COUNT = 30.0  # rows; shrinks each phase's regression to the pooled one
# Correlations are shrunk by this many rows, plus a few for each column: the pooled ones to zero,
# and each regime's to the pooled ones.
_CORRELATION_PRIOR_COUNT, _POOLED_PER_COLUMN, _REGIME_PER_COLUMN = 10, 1, 3

_SCALE_SWEEPS = 3
_MAX_SCALE_RATIO = 6  # an absolute value is clipped at this many times its expected size
_MIN_REGIME_SCALE = 1e-4  # as a share of the overall one
_PHASE_SCALE_PRIOR_COUNT, _INTERACTION_PRIOR_COUNT = 0.1, 8.0  # shrink those factors to 1
_SD_PER_MEAN_ABS = 1.2533  # √(π / 2), as for a normal

# A is stable if a few impulses, after this many steps, shrink to this share in as many again.
_IMPULSES, _DECAY_STEPS, _DECAY = 8, 200, 0.8
_IMPULSE_OFFSET = 0.1  # on every column, so that a wide table's later columns are excited too
# Until then, A is shrunk by a share that starts small and grows for the first attempts.
_FIRST_SHRINK, _SHRINK_GROWTH, _GROWING_ATTEMPTS, _MAX_ATTEMPTS = 0.001, 1.3, 18, 60


def moving_averages(residuals: Tensor, start: Tensor) -> Tensor:
    """States […, time + 1, state]: before each of residuals […, time, column], and after the last.

    Every average begins at `start` […, column]. A state is laid out as [rate, column], flattened.
    """
    rates = residuals.new_tensor(RATES)[:, None]
    states = [start[..., None, :].expand(*start.shape[:-1], len(RATES), -1)]
    for row in residuals.unbind(-2):
        states.append(states[-1].lerp(row[..., None, :], rates))
    return torch.stack(states, -3).flatten(-2)


def robust_sd(
    values: Tensor, observed: Tensor, regimes: Tensor, phases: Tensor, counts: tuple[int, int]
) -> Tensor:
    """The sd [regime, phase, column] of values [segment, row, column], whose mean is zero.

    sd = √(π / 2) · a[regime] · b[phase] · c[regime, phase]. The factors a and b are fitted in turn
    to the clipped absolute values, and c to what they leave. `counts` are of regimes and phases.
    """
    regime_count, phase_count = counts
    sizes, regimes = values.abs(), regimes[:, None].expand_as(phases)
    overall = observed_mean(sizes, observed, (0, 1))
    overall = torch.where(overall > 0, overall, 1.0)
    by_phase, clipped = torch.ones(phase_count, len(overall)), sizes
    for _ in range(_SCALE_SWEEPS):
        ratios = clipped / by_phase[phases]
        by_regime = group_means(ratios, observed, regimes, regime_count, 1e-3, prior=overall)
        by_regime = by_regime.maximum(_MIN_REGIME_SCALE * overall)
        ratios = clipped / by_regime[regimes]
        by_phase = group_means(ratios, observed, phases, phase_count, _PHASE_SCALE_PRIOR_COUNT, 1.0)
        clipped = sizes.minimum(_MAX_SCALE_RATIO * by_regime[regimes] * by_phase[phases])
    product = by_regime[:, None] * by_phase
    ratios = (sizes / product[regimes, phases]).clamp(max=_MAX_SCALE_RATIO)
    groups, group_count = regimes * phase_count + phases, regime_count * phase_count
    interaction = group_means(ratios, observed, groups, group_count, _INTERACTION_PRIOR_COUNT, 1.0)
    return _SD_PER_MEAN_ABS * product * interaction.view_as(product)


class Autoregression(FittedBuffers):
    transition: Tensor  # A [phase or 1, state, column]
    mixing: Tensor  # M [phase or 1, column, column], triangular
    unmixing: Tensor  # M⁻¹
    companion: Tensor  # [phase, state, state]: s_t → s_(t+1) without a shock; empty if wide
    scale: Tensor  # σ [regime, phase, column]
    root: Tensor  # R [regime, column, column]: the root of the innovations' correlation
    inverse_root: Tensor  # R⁻¹

    def fit(
        self,
        residuals: Tensor,
        states: Tensor,
        observed: Tensor,
        regimes: Tensor,
        phases: Tensor,
        counts: tuple[int, int],
        cyclic: bool,
    ) -> None:
        """Fit to segments.

        Args:
            residuals: [segment, row, column].
            states: [segment, row, state], before each row.
            observed: Like `residuals`; True for the cells to fit.
            regimes: [segment].
            phases: [segment, row].
            counts: The numbers of regimes and of phases.
            cyclic: False if the phases are ages, of which the last goes on for ever.
        """
        (regime_count, phase_count), columns = counts, residuals.shape[-1]
        periodic, previous = columns <= _MAX_PERIODIC_COLUMNS, _last_residual(states)
        move_signs = ((residuals - previous) * observed).flatten(0, 1).sign()
        partners = most_correlated(move_signs, _PARTNERS)
        groups, group_count = (phases, phase_count) if periodic else (torch.zeros_like(phases), 1)
        innovations = residuals - _FIRST_GUESS * previous
        for _ in range(_SWEEPS):
            sd = robust_sd(innovations, observed, regimes, phases, counts)[regimes[:, None], phases]
            weights = observed / sd / (innovations.abs() / sd / _OUTLIER).clamp(min=1).sqrt()
            on_state, on_row = _regress(residuals, states, weights, partners, groups, group_count)
            # r = s · on_state + r · on_row + e, solved for r.
            self.unmixing = torch.eye(columns) - on_row
            self.mixing = torch.linalg.inv(self.unmixing).contiguous()
            self.transition = (on_state @ self.mixing).contiguous()
            _stabilise(self.transition if cyclic else self.transition[-1:])
            innovations = self._innovations(residuals, states, phases)
        self.scale = robust_sd(innovations, observed, regimes, phases, counts)

        standardised = innovations / self.scale[regimes[:, None], phases]
        standardised = standardised.clamp(-_OUTLIER, _OUTLIER) * observed
        pooled = _shrunk_correlation(standardised, torch.eye(columns), _POOLED_PER_COLUMN)
        correlations = [
            _shrunk_correlation(standardised[regimes == regime], pooled, _REGIME_PER_COLUMN)
            for regime in range(regime_count)
        ]
        self.root = matrix_power(torch.stack(correlations), 0.5)
        self.inverse_root = matrix_power(torch.stack(correlations), -0.5)

        self.companion = torch.zeros(0)
        if periodic:
            decay = torch.diag(1 - torch.tensor(RATES).repeat_interleave(columns))
            self.companion = _onto_state(self.transition) + decay

    def whiten(self, residuals: Tensor, states: Tensor, regimes: Tensor, phases: Tensor) -> Tensor:
        """The shocks ε of residuals [segment, row, column], given the state before each."""
        innovations = self._innovations(residuals, states, phases)
        return innovations / self.scale[regimes[:, None], phases] @ self.inverse_root[regimes]

    def colour(
        self, shocks: Tensor, state: Tensor, regimes: Tensor, phases: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Run the recursion: the inverse of `whiten`.

        Args:
            shocks: [batch, path, step, column].
            state: [batch, path, state], before the first step.
            regimes: [batch, path].
            phases: [batch, step].

        Returns:
            The residuals, shaped like `shocks`, and the state after them.
        """
        with torch.autocast(shocks.device.type, enabled=False):  # errors would add up in 16 bits
            scale = self.scale[regimes[..., None], phases[:, None]]
            innovations = shocks.float() @ self.root[regimes] * scale
            innovations = innovations.permute(2, 0, 1, 3)  # [step, batch, path, column]
            states = []
            if len(self.companion):  # one call a step, since calls cost more than arithmetic here
                inputs = innovations @ _onto_state(self.mixing)[phases.T]
                for added, companion in zip(inputs.unbind(), self.companion[phases.T], strict=True):
                    states.append(state := torch.baddbmm(added, state, companion))
            else:
                rates = state.new_tensor(RATES).repeat_interleave(shocks.shape[-1])
                for mixed in (innovations @ self.mixing[0]).unbind():
                    row = mixed + state @ self.transition[0]
                    states.append(state := state.lerp(row.repeat(1, 1, len(RATES)), rates))
        return _last_residual(torch.stack(states)).permute(1, 2, 0, 3), state

    def _innovations(self, residuals: Tensor, states: Tensor, phases: Tensor) -> Tensor:
        """e_t = (r_t − s_t A[p]) M[p]⁻¹."""
        innovations = torch.empty_like(residuals)
        phases = phases.clamp(max=len(self.transition) - 1)
        for phase in phases.unique().tolist():
            rows = phases == phase
            errors = residuals[rows] - states[rows] @ self.transition[phase]
            innovations[rows] = errors @ self.unmixing[phase]
        return innovations


def _last_residual(states: Tensor) -> Tensor:
    """The average of rate 1."""
    return states[..., : states.shape[-1] // len(RATES)]


def _onto_state(matrices: Tensor) -> Tensor:
    """Turn maps onto a residual into maps onto what that residual adds to the state."""
    return torch.cat([rate * matrices for rate in RATES], -1)


def _regress(
    residuals: Tensor, states: Tensor, weights: Tensor, partners: Tensor, phases: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    """Regress each column on its and its partners' states, and on earlier partners in its row.

    Returns:
        The slopes on the state [phase, state, column], and on the row [phase, column, column].
    """
    columns, state_size = residuals.shape[-1], states.shape[-1]
    by_phase = phases.flatten().argsort(stable=True)
    inputs = torch.cat([states, residuals], -1).flatten(0, 1)[by_phase]
    weights = weights.flatten(0, 1)[by_phase]
    rows_per_phase = phases.flatten().bincount(minlength=count).tolist()
    slopes = torch.zeros(count, state_size + columns, columns)
    for column in weights.any(0).nonzero()[:, 0].tolist():
        near = torch.tensor([column, *partners[column].tolist()])
        in_state = (torch.arange(len(RATES))[:, None] * columns + near).flatten()
        in_row, target = state_size + near[near < column], state_size + column
        used = [*in_state.tolist(), *in_row.tolist()]
        table = inputs[:, [*used, target]] * weights[:, column, None]
        slopes[:, used, column] = _ridge_by_phase(table.double().split(rows_per_phase))
    return slopes[:, :state_size], slopes[:, state_size:]


def _ridge_by_phase(tables: tuple[Tensor, ...]) -> Tensor:
    """[phase, input]: each table's last column on its others, shrunk to the pooled regression."""
    grams = torch.stack([table.T @ table for table in tables])
    pooled, rows = grams.sum(0), sum(map(len, tables))
    pooled += torch.diag(1e-9 * pooled.diagonal() + 1e-12)
    target_squares = pooled[-1, -1]
    pooled += torch.diag(pooled.diagonal() / target_squares * _RIDGE)
    grams = grams + pooled * (_PHASE_PRIOR_COUNT / rows)
    return torch.linalg.solve(grams[:, :-1, :-1], grams[:, :-1, -1]).float()


def _stabilise(transition: Tensor) -> None:
    """Shrink a cycle of transitions [phase, state, column] in place, until impulses die out."""
    rates, columns = torch.tensor(RATES)[:, None], transition.shape[-1]
    cycles = -(-_DECAY_STEPS // len(transition))
    for attempt in range(_MAX_ATTEMPTS):
        state = torch.eye(columns)[:_IMPULSES, None].repeat(1, len(RATES), 1) + _IMPULSE_OFFSET
        norms = []
        for _ in range(2):
            for matrix in transition.unbind() * cycles:
                state = state.lerp((state.flatten(1) @ matrix)[:, None], rates)
            norms.append(state.norm())
        earlier, later = norms
        if later <= _DECAY * earlier + 1e-6 and later.isfinite():
            break
        transition *= 1 - _FIRST_SHRINK * _SHRINK_GROWTH ** min(attempt, _GROWING_ATTEMPTS)


def _shrunk_correlation(values: Tensor, prior: Tensor, prior_count_per_column: int) -> Tensor:
    """The correlation of standardised values [segment, row, column], shrunk to `prior`."""
    rows = values.flatten(0, 1)
    prior_count = _CORRELATION_PRIOR_COUNT + prior_count_per_column * len(prior)
    covariance = rows.T @ rows + prior_count * prior
    sd = covariance.diagonal().sqrt()
    return covariance / sd / sd[:, None]
