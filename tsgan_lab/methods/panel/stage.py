"""Cells that are drawn in turn: a member's attributes, its first row, or a later row."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from tsgan_lab.data.collection import MAX_LEVELS
from tsgan_lab.data.members.schema import Schema
from tsgan_lab.methods.panel.cell import FIRST_LEVEL, Cell, Regression, retried
from tsgan_lab.methods.panel.inputs import PLACE, SUMMARIES, TIME
from tsgan_lab.methods.panel.network import CellNetwork, Examples

# These were chosen by trial. First the lasso's weight on a cell's own past, on the row's place and
# on its time, where other inputs have 1: shrinking those would make all members alike.
_OWN_PENALTY, _PLACE_PENALTY, _TIME_PENALTY = 0.01, 0.1, 0.3
_RIDGE = 30.0  # of the regression on a cell's own past, in rows
_LEAST_SD = 0.3  # an input is scaled up by no more than its inverse, or a rare flag would dominate
_LEAST_SPREAD = 0.05  # of a score around that regression
_TRIES = 4  # for a row that breaks a rule, before its member is drawn again


class Stage(nn.Module):
    """The distribution of the cells `drawn`, each given a context and the cells before it.

    A number's score is z = context · β + s · e. The regression β reads only the column's own past
    and the row's place, and is fitted in closed form. The network gives the distribution of the
    surprise e, and later cells read it.

    Args:
        about: For each input of the context, the cell that it is about.
        memory_from: The first input of the context that comes from `Memory`, if any does.
    """

    def __init__(
        self, schema: Schema, drawn: range, about: Sequence[int], memory_from: int, hidden: int
    ) -> None:
        super().__init__()
        self.cells, self.context = [Cell(schema, position) for position in drawn], len(about)
        example = np.ones((1, schema.layout.width)), Regression(np.zeros(1), 1.0)
        widths = [cell.as_inputs(*example).shape[1] for cell in self.cells]
        self.ends = self.context + np.cumsum([0, *widths])  # cell j reads the inputs before ends[j]
        own_abouts = np.repeat(
            [TIME if cell.is_time else cell.position for cell in self.cells], widths
        )
        abouts = np.concatenate([about, own_abouts])[:, None]  # [input, 1]
        is_own = abouts == np.array(drawn)  # [input, cell]
        self.regressors = (is_own | (abouts == PLACE))[: self.context]
        penalties = _OWN_PENALTY, _PLACE_PENALTY, _TIME_PENALTY
        self.network = CellNetwork(
            readable=torch.from_numpy(np.arange(len(abouts))[:, None] < self.ends[:-1]),
            penalised=torch.tensor(
                np.select([is_own, abouts == PLACE, abouts == TIME], penalties, 1)
            ).float(),
            shares=[_share_inputs(cell, about, memory_from) for cell in self.cells],
            hidden=hidden,
        )
        self.mean: Tensor = nn.Buffer(torch.zeros(len(abouts)))
        self.sd: Tensor = nn.Buffer(torch.ones(len(abouts)))
        self.regression: Tensor = nn.Buffer(
            torch.zeros(self.context + 1, len(drawn))
        )  # β, constant
        self.spread: Tensor = nn.Buffer(torch.ones(len(drawn)))  # s

    def initialise(self, cells: np.ndarray, context: np.ndarray) -> Examples:
        """Fit the regressions, the inputs' scaling and the states' base rates to these rows."""
        for j, cell in enumerate(self.cells):
            rows = cell.is_free(cells) & (cells[:, cell.position] != cell.previous(cells))
            if rows.sum() > 1:
                self._fit_regression(j, context[rows].astype(float), cell.score(cells[rows]))
        examples = self.examples(cells, context)
        self.mean.copy_(examples.inputs.mean(0))
        self.sd.copy_(examples.inputs.std(0, correction=0).clamp(_LEAST_SD))
        examples.inputs.sub_(self.mean).div_(self.sd)
        self.network.start_at_base_rates(examples)
        return examples

    def _fit_regression(self, j: int, context: np.ndarray, scores: np.ndarray) -> None:
        x = context[:, self.regressors[:, j]]
        mean, sd = x.mean(0), x.std(0).clip(_LEAST_SD)
        x = (x - mean) / sd
        weights = np.linalg.solve(x.T @ x + _RIDGE * np.eye(len(sd)), x.T @ scores)
        fitted = np.append(weights / sd, scores.mean() - mean @ (weights / sd))
        used = torch.from_numpy(np.append(self.regressors[:, j], True))
        self.regression[used, j] = torch.from_numpy(fitted).float()
        self.spread[j] = max(_LEAST_SPREAD, (scores - x @ weights).std())

    def examples(self, cells: np.ndarray, context: np.ndarray) -> Examples:
        inputs, regressions = self._start(context)
        targets = []
        for j, (cell, regression) in enumerate(zip(self.cells, regressions, strict=True)):
            self._fill(inputs, j, cell.as_inputs(cells, regression))
            targets.append(cell.as_target(cells, regression))
        allowed, *rest = zip(*targets, strict=True)
        arrays = inputs, np.hstack(allowed), *(np.stack(each, 1) for each in rest)
        examples = Examples(*map(torch.from_numpy, arrays))
        return examples._replace(state=examples.state + self.network.first_state)

    def draw(
        self, cells: np.ndarray, context: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """`cells`, with the drawn ones filled in unless given; and which rows keep the rules."""

        def attempt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            drawn, valid = np.asfortranarray(cells[rows]), np.ones(len(rows), bool)
            inputs, regressions = self._start(context[rows])
            for j, (cell, regression) in enumerate(zip(self.cells, regressions, strict=True)):
                weights, mixtures = self.network(torch.from_numpy(inputs), j)
                outputs = weights.numpy(), mixtures[:, 0].numpy()
                drawn[:, cell.position], possible = cell.draw(drawn, regression, *outputs, rng)
                valid &= possible
                self._fill(inputs, j, cell.as_inputs(drawn, regression))
            return drawn, valid

        return retried(attempt, len(cells), _TRIES)

    def _start(self, context: np.ndarray) -> tuple[np.ndarray, list[Regression]]:
        """The inputs [row, input] with the context filled in, and each cell's regression."""
        mean, sd, regression = self.mean.numpy(), self.sd.numpy(), self.regression.numpy()
        inputs = np.zeros((len(context), len(mean)), np.float32)
        inputs[:, : self.context] = (context - mean[: self.context]) / sd[: self.context]
        centres = context @ regression[:-1] + regression[-1]
        return inputs, list(map(Regression, centres.T, self.spread.tolist()))

    def _fill(self, inputs: np.ndarray, j: int, of_cell: np.ndarray) -> None:
        own = slice(self.ends[j], self.ends[j + 1])
        inputs[:, own] = (of_cell - self.mean[own].numpy()) / self.sd[own].numpy()


def _share_inputs(cell: Cell, about: Sequence[int], memory_from: int) -> list[int]:
    """For each state, the input that holds its level's share of the earlier rows; or −1."""
    own = [n for n in range(memory_from, len(about)) if about[n] == cell.position]
    # A category's first signals are its levels' flags, and a signal's last summary is its mean.
    means = own[SUMMARIES - 1 :: SUMMARIES][: min(len(cell.column.levels or ()), MAX_LEVELS)]
    return ([-1] * FIRST_LEVEL + means + [-1] * cell.states)[: cell.states]
