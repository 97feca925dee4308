"""Measure privacy on a twin: the same model, trained on half the members.

The saved model learns from every member, so none is left to compare it with. Its twin has the
other half as a holdout. With half the data it fits each member more closely and the population
less well, so its figures err on the cautious side.
"""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.members.schema import LEAST_MEMBERS
from tsgan_lab.data.members.table import MemberTable
from tsgan_lab.errors import TsganError, quietly
from tsgan_lab.evaluation.realism.cutting import Cut, by_member
from tsgan_lab.evaluation.realism.judge import judged_columns
from tsgan_lab.evaluation.sharing.members import DRAWS, MOST_MEMBERS, MemberAudit, audit_members
from tsgan_lab.evaluation.sharing.sides import Side, Sides
from tsgan_lab.inference.members import draw_members
from tsgan_lab.inference.model import Model
from tsgan_lab.running import fitting
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.panel import assemble_panel
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.trainer.loop import train_method

log = logging.getLogger(__name__)

METHOD = (
    "A twin of the model, with the same settings, learnt from half of the members. Its draws are "
    "compared with that half and with the other, held-out half. The saved model learnt from all."
)
_WINDOWS = 4000  # on each side, which bounds the cost


def panel_twin(settings: Settings, table: MemberTable) -> MemberAudit:
    _require_members(table.count)
    train, holdout = table.halves(settings.seed)
    own = _for_twin(settings)
    with quietly():  # what it would say of the data has been said of the model itself
        twin = assemble_panel(own, train)
        twin = replace(twin, fitted=replace(twin.fitted, name="twin"))  # for the progress bar
        train_method(twin)
    sampler = twin.finished().sampler
    drawn = draw_members(sampler, DRAWS * min(train.count, MOST_MEMBERS), settings.seed)
    return audit_members(sampler.schema, twin.table, holdout, table.alike(drawn))


def window_twin(settings: Settings, dataset: Dataset) -> Sides:
    assert dataset.collection is not None
    _require_members(len(dataset.collection.ids))
    order = np.random.default_rng(settings.seed).permutation(len(dataset.collection.ids))
    whole = dataset.training_until(dataset.validation_end)
    halves = [whole.some(np.sort(half)) for half in (order[::2], order[1::2])]
    own = _for_twin(settings)
    with quietly():  # what it would say of the data has been said of the model itself
        twin = fitting.train(assemble(own, halves[0])).fitted.to(torch.device("cpu"))
    drawn = Model(twin).windows(_WINDOWS, seed=settings.seed)
    series = [by_member(half.train.to_numpy(), len(dataset.value_names)) for half in halves]
    cuts = [Cut.by_member(each, dataset.horizon, _WINDOWS) for each in series]
    if (count := min(map(len, cuts))) < LEAST_MEMBERS:
        raise TsganError(f"Too few members have {dataset.horizon} steps. Lower data.horizon.")
    columns, sides = judged_columns(cuts[0].windows), []
    for half, cut in zip(halves, cuts, strict=True):
        assert half.collection is not None
        windows, members = cut.windows[:count, :, columns], cut.stretches[:count]
        sides.append(Side.of_windows(windows, half.collection.table().iloc[members], members))
    each = np.arange(_WINDOWS)
    attributes = pd.DataFrame(drawn.attributes, index=each)
    return Sides(sides[0], sides[1], Side.of_windows(drawn.samples[..., columns], attributes, each))


def _require_members(count: int) -> None:
    if count < 2 * LEAST_MEMBERS:
        raise TsganError(f"That needs {2 * LEAST_MEMBERS} members, and there are {count}.")


def _for_twin(settings: Settings) -> Settings:
    log.info("Training a twin on half of the members, to measure privacy")
    return replace(settings, trainer=replace(settings.trainer, profiler=None))
