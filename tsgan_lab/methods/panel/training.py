"""Train the panel model by penalised likelihood."""

from typing import cast

import torch
from pydantic import NonNegativeFloat, PositiveInt

from tsgan_lab.losses.objective import Terms
from tsgan_lab.methods.panel.generator import PanelGenerator
from tsgan_lab.methods.panel.network import Examples
from tsgan_lab.randomness import integers
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.optimiser import Optimiser

# A large table's batch grows to this share of its rows, but at most fourfold, to bound the cost.
_BATCH_SHARE, _MAX_GROWTH = 0.02, 4


@METHODS.register("panel")
class PenalisedLikelihood(Method):
    """loss = Σ over the stages of −mean log p(row) + `CellNetwork.penalty`.

    The penalty follows the size of the table. It takes the place of early stopping, so every member
    trains.
    """

    needs_loss = False

    def __init__(
        self,
        parts: Parts,
        optimiser: Optimiser,
        batch_size: PositiveInt,
        lasso: NonNegativeFloat,
        ridge: NonNegativeFloat,
    ) -> None:
        super().__init__(parts)
        self.optimiser, self.batch_size, self.lasso, self.ridge = (
            optimiser,
            batch_size,
            lasso,
            ridge,
        )
        self.examples: dict[str, Examples] = parts.prepared

    def phases(self) -> list[Phase]:
        return [
            Phase("likelihood", [Update("generator", self.generator, self.optimiser, self.terms)])
        ]

    def on_fit_start(self) -> None:
        self.examples = {
            name: Examples(*(part.to(self.device) for part in examples))
            for name, examples in self.examples.items()
        }

    def terms(self, rng: torch.Generator) -> Terms:
        terms, penalty = {}, torch.zeros((), device=self.device)
        for name, stage in cast(PanelGenerator, self.generator).stages.items():
            examples = self.examples[name]
            if not (rows := len(examples.inputs)):
                continue
            size = min(
                max(self.batch_size, int(_BATCH_SHARE * rows)), _MAX_GROWTH * self.batch_size
            )
            if rows > size:
                picks = integers(rows, (size,), examples.inputs, rng)
                examples = Examples(*(part[picks] for part in examples))
            terms[name] = -stage.network.log_likelihood(examples).sum(1).mean()
            penalty = penalty + stage.network.penalty(self.lasso, self.ridge, rows)
        return terms | {"penalty": penalty, "loss": sum(terms.values(), penalty)}
