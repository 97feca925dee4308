"""Draw whole members: attributes and length, the first row, and then row after row."""

import numpy as np
import torch
from pydantic import PositiveInt

from tsgan_lab.data.members.schema import Schema
from tsgan_lab.inference.members import MemberSampler
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.panel import mixture
from tsgan_lab.methods.panel.inputs import SUMMARIES, Inputs, Memory
from tsgan_lab.methods.panel.network import Examples
from tsgan_lab.methods.panel.stage import Stage

_CANDIDATES = 32  # for each member with given attributes, of which one is picked by its likelihood


@GENERATORS.register("panel")
class PanelGenerator(MemberSampler):
    """Three stages, each a `Stage`. `hidden` is the number of hidden units for each cell."""

    def __init__(self, schema: Schema, hidden: PositiveInt = 16) -> None:
        super().__init__(schema)
        self.inputs = inputs = Inputs(schema)
        known, layout = inputs.about_known, schema.layout
        remembered = np.repeat(inputs.about_signals, SUMMARIES).tolist()
        self.member = Stage(schema, layout.static, [], 0, hidden)
        self.first_row = Stage(schema, layout.current, known, len(known), hidden)
        self.later_row = Stage(schema, layout.current, known + remembered, len(known), hidden)

    @property
    def stages(self) -> dict[str, Stage]:
        return {"member": self.member, "first_row": self.first_row, "later_row": self.later_row}

    def rows_of(self, cells: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each stage, its rows of whole members' `cells`, and their context."""
        first, known = cells[:, self.schema.layout.row] == 0, self.inputs.known(cells)
        later = np.hstack([known[~first], self.inputs.remembered(cells)[~first]])
        contexts = known[first, :0], known[first], later
        parts = (np.asfortranarray(cells[rows]) for rows in (first, first, ~first))
        return dict(zip(self.stages, zip(parts, contexts, strict=True), strict=True))

    def initialise(self, cells: np.ndarray) -> dict[str, Examples]:
        return {
            name: self.stages[name].initialise(*rows) for name, rows in self.rows_of(cells).items()
        }

    @torch.no_grad()
    def draw(self, given: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        layout, count = self.schema.layout, len(given)
        state, valid = self._draw_attributes(given, rng)
        lengths = np.where(valid, state[:, layout.length], 0).astype(int)
        starts = lengths.cumsum() - lengths
        cells = np.empty((lengths.sum(), layout.width), order="F")
        memory = Memory.empty(count, len(self.inputs.about_signals))
        for row in range(lengths.max()):
            members = np.flatnonzero(valid & (lengths > row))
            if not len(members):
                break
            now = state[members]
            now[:, layout.row], now[:, layout.left] = row, lengths[members] - 1 - row
            stage, context = self.first_row, self.inputs.known(now)
            if row:
                stage, context = self.later_row, np.hstack([context, memory.read(members)])
            now, valid[members] = stage.draw(now, context, rng)
            cells[starts[members] + row] = now
            memory.add(members, self.inputs.signals(now))
            values, previous = now[:, layout.current], now[:, layout.previous]
            state[members[:, None], layout.previous] = np.where(np.isnan(values), previous, values)
        return cells[valid.repeat(lengths)], valid

    def _draw_attributes(
        self, given: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Attributes before a given one must suit it: draw several, and pick by its likelihood."""
        layout, is_given = self.schema.layout, ~np.isnan(given)
        candidates = _CANDIDATES if (is_given[:, 1:] > is_given[:, :-1]).any() else 1
        cells = np.full((len(given) * candidates, layout.width), np.nan)
        cells[:, : layout.attributes], cells[:, layout.row] = given.repeat(candidates, 0), 0
        nothing = np.zeros((len(cells), 0), np.float32)
        cells, valid = self.member.draw(cells, nothing, rng)
        if candidates == 1:
            return cells, valid
        likelihood = self.member.network.log_likelihood(self.member.examples(cells, nothing))
        fit = (likelihood[:, :-1].numpy() * is_given.repeat(candidates, 0)).sum(1, dtype=float)
        fit = fit.reshape(-1, candidates)
        weights = np.exp(fit - fit.max(1, keepdims=True)) * valid.reshape(fit.shape)
        picked = np.arange(len(given)) * candidates + mixture.choose(weights, rng)
        return cells[picked], valid[picked]
