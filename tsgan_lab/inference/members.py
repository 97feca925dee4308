"""New members of a panel: the contract of a model that draws them, and the drawing."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from torch import nn

from tsgan_lab.data.members.columns import Column
from tsgan_lab.data.members.schema import Schema
from tsgan_lab.errors import TsganError, choices
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.predictor import check_memory

log = logging.getLogger(__name__)

# Members that are drawn together, and their cells. These bound the memory.
_CHUNK_MEMBERS, _CHUNK_CELLS = 10_000, 20_000_000
_ROUNDS = 12  # of drawing again those members who broke a rule
_LEAST_DRAWS = 256  # in such a round, so that a few hard members each get many tries

NO_SERIES = (
    "This {name} model draws whole new members, and no forecast, series or window. Use members(), "
    "or simulate members=N; or train model=pathgan to forecast, or model=windowgan for windows."
)

GivenAttributes: TypeAlias = Mapping[Any, Any] | pd.DataFrame


class MemberSampler(nn.Module, ABC):
    """Draws whole members. It is built from a schema, where a `Sampler` is built from a shape."""

    def __init__(self, schema: Schema) -> None:
        super().__init__()
        self.schema = schema

    @abstractmethod
    def initialise(self, cells: np.ndarray) -> Any:
        """Fit the closed forms to `cells` [row, cell]. The result is the method's `prepared`."""

    @abstractmethod
    def draw(self, given: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Try once to draw a member for each row of `given` [member, attribute], NaN where free.

        Returns:
            The cells [row, cell] of those who keep all rules, and [member] which ones those are.
        """


@dataclass(frozen=True)
class FittedPanel:
    """What a fitted model of members consists of. `PanelModel` is its public wrapper."""

    name: str
    generator: dict[str, Any]  # the registered name and the settings that rebuild `sampler`
    sampler: MemberSampler


def draws_members(generator: Mapping[str, Any]) -> bool:
    maker = GENERATORS.get(str(generator.get("name")))
    return isinstance(maker, type) and issubclass(maker, MemberSampler)


def build_sampler(generator: Mapping[str, Any], schema: Schema) -> MemberSampler:
    sampler: object = GENERATORS.build(generator, "model.generator", schema)
    assert isinstance(sampler, MemberSampler)
    return sampler


def draw_members(
    sampler: MemberSampler, count: int, seed: int, attributes: GivenAttributes | None = None
) -> pd.DataFrame:
    """A long table of `count` new members, in the order of any `attributes`."""
    schema, rng = sampler.schema, np.random.default_rng(seed)
    rows = round(_usual_length(schema.length))
    check_memory(count, rows, len(schema.names), "members")
    given = _given(schema, {} if attributes is None else attributes, count)
    size = int(np.clip(_CHUNK_CELLS // (rows * schema.layout.width), 1, _CHUNK_MEMBERS))
    chunks = [_draw_all(sampler, given[at : at + size], rng) for at in range(0, count, size)]
    members = np.concatenate([number * size + each for number, (_, each) in enumerate(chunks)])
    return schema.decode(np.concatenate([values for values, _ in chunks]), members)


def _usual_length(length: Column) -> float:
    if length.scale is None:
        return float(np.mean(length.levels or 1))
    return float(length.scale.value(np.linspace(-2, 2, 9), np.full(9, np.nan)).mean())


def _draw_all(
    sampler: MemberSampler, given: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The values [row, attribute then varying column], and each row's member."""
    layout, pending = sampler.schema.layout, np.arange(len(given))
    values, members = [], []
    for round_ in range(_ROUNDS):
        tried = pending.repeat(int(np.clip(_LEAST_DRAWS // len(pending), 1, 3**round_)))
        cells, valid = sampler.draw(given[tried], rng)
        done, first = np.unique(tried[valid], return_index=True)
        drawn = layout.members(cells)
        kept = np.isin(drawn, first)
        values.append(cells[np.ix_(kept, [*range(layout.attributes), *layout.current])])
        members.append(tried[valid][drawn[kept]])
        pending = np.setdiff1d(pending, done)
        if not len(pending):
            order = np.argsort(np.concatenate(members), kind="stable")
            return np.concatenate(values)[order], np.concatenate(members)[order]
    raise TsganError(
        f"{len(pending):,} of {len(given):,} members broke a rule of the real table in every try. "
        + (
            "Train for more steps, or leave out columns that follow from others."
            if np.isnan(given).all()
            else "Give attributes that a real member could have together, or give fewer."
        )
    )


def _given(schema: Schema, attributes: GivenAttributes, count: int) -> np.ndarray:
    """[member, attribute], with NaN for those that are to be drawn."""
    given = np.full((count, len(schema.attributes)), np.nan)
    names = [str(column.name) for column in schema.attributes]
    for name, wanted in attributes.items():
        if name == schema.ids.name and isinstance(attributes, pd.DataFrame):
            continue
        if str(name) not in names:
            raise TsganError(f"The model has no attribute {name!r}. {choices(str(name), names)}")
        cells = pd.Series(wanted if pd.api.types.is_list_like(wanted) else [wanted], name=name)
        if len(cells) not in (1, count):
            raise TsganError(
                f"The attribute {name!r} has {len(cells):,} values for {count:,} members. Give "
                "one for all, or one for each."
            )
        position = names.index(str(name))
        given[:, position] = _checked(schema.attributes[position], cells)
    return given


def _checked(column: Column, cells: pd.Series) -> np.ndarray:
    values = column.type.encode(cells)
    if column.levels is None:
        wrong = np.isinf(values) | (("int" in column.type.dtype.lower()) & (values % 1 > 0))
        remedy = "Give a number of the column's own type."
    else:
        wrong = ~np.isin(values, column.levels) & ~np.isnan(values)
        levels = [str(level) for level in column.type.decode(np.array(column.levels))]
        remedy = f"It knows only the levels that enough members have: {', '.join(levels)}."
    if wrong.any():
        raise TsganError(
            f"The model cannot draw {column.name!r} = {cells[wrong].iloc[0]}. {remedy}"
        )
    if column.levels is None and ((values < column.low) | (values > column.high)).any():
        log.warning("Some given %r lie beyond what the model has learnt.", column.name)
    return values
