"""Match a user's new table to what a model was trained on."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tsgan_lab.data import arranging
from tsgan_lab.data.arranging import select_columns, until_last_observation
from tsgan_lab.data.collection import Collection, columns_of
from tsgan_lab.data.dataset import as_panel
from tsgan_lab.data.features import check_same_clock
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.reading import Panel, ReadOptions, Source, read_panel, read_series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.registry import check_settings

# For each attribute one value, or a mapping from id to value; or a table with a row for each id.
Attributes: TypeAlias = Mapping[str, Any] | pd.DataFrame


@dataclass(frozen=True)
class Inputs:
    """The columns to forecast and the covariates that the model reads, both in its order."""

    frame: pd.DataFrame
    covariates: pd.DataFrame
    preprocessor: Preprocessor  # of a collection, for these members


def read_for(
    fitted: Fitted, source: Source | Panel, options: dict[str, Any] | None = None
) -> Panel:
    """Read a file as the training file was read, but for `options`."""
    if isinstance(source, Panel):
        return source
    options = check_settings(ReadOptions, options or {}, "data")
    preprocessor = fitted.preprocessor

    def read(**settings: Any) -> Panel:
        if preprocessor.collection is None and not preprocessor.levels:
            return as_panel(preprocessor.grid.adopt(read_series(source, **settings)))
        attributes = list(preprocessor.collection.attributes) if preprocessor.collection else []
        panel = read_panel(source, ReadOptions(**settings), attributes, list(preprocessor.levels))
        panel = replace(panel, frame=preprocessor.grid.adopt(panel.frame))
        return arranging.with_flags(panel, preprocessor.levels)

    stored = {"timezone": preprocessor.grid.timezone, **fitted.reading}
    if preprocessor.collection is not None and preprocessor.collection.id_columns:
        stored.setdefault("id_column", preprocessor.collection.id_columns)
    if not isinstance(source, str | os.PathLike):
        # Of how a file was written, only the names of a long table's keys carry over to a frame.
        keys = ("id_column", "time_column") if preprocessor.collection else ()
        stored = {key: stored[key] for key in keys if key in stored}
    try:
        return read(**stored | options)
    except TsganError:
        # The file may lack some of the training file's names; `separate` says if that matters.
        names = {"columns", "time_column", "id_column", "sheet"}
        if names & (stored.keys() - options.keys()):
            return read(**{k: v for k, v in stored.items() if k not in names} | options)
        if preprocessor.grid.freq is None:  # it learnt numbered rows, whatever the table looks like
            with suppress(TsganError):
                return read(**stored | {"time_column": False} | options)
        raise


def gather_inputs(
    fitted: Fitted,
    history: Source | Panel | None,
    covariates: Source | None = None,
    attributes: Attributes | None = None,
) -> Inputs:
    """Without a history, the end of the model's own data."""
    preprocessor, collection = fitted.preprocessor, fitted.preprocessor.collection
    if collection is None:
        if attributes is not None:
            raise TsganError(
                "This model has no attributes. Leave them out, or train with "
                "data.collection=true data.attributes=[…]."
            )
        table = fitted.tail if history is None else read_for(fitted, history).frame
        return Inputs(*separate(fitted, table, covariates), preprocessor)
    if history is None:
        inputs = _own_members(fitted, collection, attributes)
    else:
        inputs = _new_members(fitted, collection, read_for(fitted, history), attributes)
    extra = inputs.covariates
    if covariates is not None and fitted.covariates:
        extra = _more_covariates(fitted, inputs, read_for(fitted, covariates))
    frame = until_last_observation(inputs.frame) if preprocessor.known_covariates else inputs.frame
    return replace(inputs, frame=frame, covariates=extra)


def separate(
    fitted: Fitted, table: pd.DataFrame, covariates: Source | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For a model of one series: its columns, and the covariates that it reads."""
    names = list(fitted.covariates)
    extra = table
    if covariates is not None and names:
        more = read_for(fitted, covariates).frame
        check_same_clock(more.index, table.index)
        extra = more.combine_first(table)
    extra = select_columns(extra, names, "covariate")
    rest = table.drop(columns=extra.columns, errors="ignore")
    columns = fitted.preprocessor.columns
    if len(columns) == 1 and rest.shape[1] == 1:
        frame = rest
    else:
        try:
            frame = select_columns(rest, columns, "model's column")
        except TsganError as error:
            remedy = " A model trained with data.collection=true takes series that it has not seen."
            if len(columns) == 1:
                remedy = " Give one column, or pick one with data.columns=[…]."
            raise TsganError(f"{error}{remedy}") from None
    if names and fitted.preprocessor.known_covariates:
        frame = until_last_observation(frame)
    return frame, extra.set_axis(names, axis=1)


def _own_members(fitted: Fitted, collection: Collection, attributes: Attributes | None) -> Inputs:
    """One value for each attribute asks for the members that are most like it."""
    preprocessor = fitted.preprocessor
    frame, extra = (fitted.tail.iloc[:, at] for at in _halves(len(preprocessor.columns)))
    if attributes is None:
        return Inputs(frame, extra, preprocessor)
    if isinstance(attributes, Mapping) and all(map(np.isscalar, attributes.values())):
        members = collection.nearest(attributes)
        frame = frame.iloc[:, columns_of(members, len(collection.values))]
        if collection.own_covariates:
            extra = extra.iloc[:, columns_of(members, len(preprocessor.covariates))]
        collection = collection.some(members)
    collection = _described(collection, collection.ids, collection.table(), attributes)
    return Inputs(frame, extra, preprocessor.for_members(frame, collection))


def _new_members(
    fitted: Fitted, collection: Collection, panel: Panel, attributes: Attributes | None
) -> Inputs:
    names = {arranging.plain_name(value) for _, value in panel.owners}
    # A covariate that the model does not read may still be there, and is no series.
    unread = [
        name for name in fitted.preprocessor.covariates if arranging.plain_name(name) in names
    ]
    members = arranging.members_of(panel, fitted.covariates or unread, collection.values)
    # An id that the model knows keeps its attributes, unless the table gives others.
    table = members.attributes.reindex(members.ids).astype(object)
    table = table.combine_first(collection.table().astype(object))
    collection = _described(collection, members.ids, table, attributes)
    collection = replace(collection, own_covariates=members.own_covariates)
    preprocessor = fitted.preprocessor.for_members(members.frame, collection)
    return Inputs(members.frame, members.covariates, preprocessor)


def _described(
    collection: Collection, ids: list[str], table: pd.DataFrame, given: Attributes | None
) -> Collection:
    table = table.reindex(index=ids, columns=list(collection.attributes)).astype(object)
    if given is not None:
        collection.check_names(list(given))
        for name, value in given.items():
            if not np.isscalar(value):
                by_id = pd.Series(value, dtype=object).rename(str).reindex(ids)
                value = by_id.where(by_id.notna(), table[name])
            table[name] = value
    return collection.with_members(ids, table)


def _more_covariates(fitted: Fitted, inputs: Inputs, more: Panel) -> pd.DataFrame:
    """A collection's covariates, with those of a table that is long or is for all members."""
    check_same_clock(more.frame.index, inputs.frame.index)
    assert inputs.preprocessor.collection is not None
    collection, extra = inputs.preprocessor.collection, inputs.covariates
    label_of = {
        (member, arranging.plain_name(name)): label
        for (member, name), label in zip(more.owners, more.frame.columns, strict=True)
    }
    labels = [
        label_of.get((member, name), label_of.get((None, name), own))
        for own, (member, name) in zip(
            extra.columns,
            (
                (member, arranging.plain_name(name))
                for member in (collection.ids if collection.own_covariates else [None])
                for name in fitted.covariates
            ),
            strict=True,
        )
    ]
    given = more.frame.reindex(columns=labels).set_axis(extra.columns, axis=1)
    return given.combine_first(extra)[extra.columns]


def _halves(middle: int) -> tuple[slice, slice]:
    return slice(middle), slice(middle, None)
