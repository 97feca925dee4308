"""Build a model of whole members, such as `model=panel`, from a config and a long table."""

import logging
from dataclasses import dataclass
from typing import cast

import torch

from tsgan_lab.data.members.schema import FreshIds, Schema
from tsgan_lab.data.members.table import MemberTable
from tsgan_lab.data.windows import Series
from tsgan_lab.inference.members import FittedPanel, build_sampler
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import seeded
from tsgan_lab.running.settings import Settings
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts

log = logging.getLogger(__name__)

_RULES_LOGGED = 8


@dataclass(frozen=True)
class PanelSetup:
    """As `TrainingSetup`. `table` has the members that train."""

    settings: Settings
    table: MemberTable
    fitted: FittedPanel
    method: Method

    def finished(self) -> FittedPanel:
        """The model with the last weights, on the CPU, where it draws."""
        self.fitted.sampler.load_state_dict(self.method.record.best)
        self.fitted.sampler.cpu().eval()
        return self.fitted


def assemble_panel(settings: Settings, table: MemberTable) -> PanelSetup:
    """Describe the columns, find the rules, and build the networks and the method."""
    model, ids = settings.model, FreshIds.beside(table.frame[table.id])
    table = table.affordable(settings.seed)
    schema = Schema.of(table, ids)
    rules = schema.described_rules()
    more = f"; and {len(rules) - _RULES_LOGGED} more" if len(rules) > _RULES_LOGGED else ""
    log.info("Rules that are kept: %s%s.", "; ".join(rules[:_RULES_LOGGED]) or "none", more)
    with seeded(settings.seed):
        sampler = build_sampler(model.generator, schema)
        prepared = sampler.initialise(schema.encode(table))
        trainer, no_series = settings.trainer, Series.of(torch.zeros(0, 0))
        generator = cast(Sampler, sampler)  # a method needs only its parameters
        parts = Parts(
            generator,
            None,
            settings.loss,
            no_series,
            settings.seed,
            trainer.max_steps,
            trainer.average,
            prepared,
        )
        method = METHODS.build(model.method or {}, "model.method", parts)
    return PanelSetup(settings, table, FittedPanel(model.name, model.generator, sampler), method)
