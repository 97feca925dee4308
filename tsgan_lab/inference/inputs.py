"""Match a user's new table to what a model was trained on."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tsgan_lab.data import arranging
from tsgan_lab.data.arranging import select_columns, until_last_observation
from tsgan_lab.data.collection import NO_ATTRIBUTES, Collection, columns_of
from tsgan_lab.data.dataset import as_panel
from tsgan_lab.data.features import check_same_clock
from tsgan_lab.data.grid import overlay
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.reading import Panel, ReadOptions, Source, read_panel
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.registry import check_settings

# Either {attribute: value or {id: value}}, or a table with a row for each id.
Attributes: TypeAlias = Mapping[str, Any] | pd.DataFrame


@dataclass(frozen=True)
class Inputs:
    """The columns to forecast and the covariates to read, both in the model's order."""

    frame: pd.DataFrame
    covariates: pd.DataFrame
    preprocessor: Preprocessor  # for a collection, it is fitted to the members in `frame`


def read_for(
    fitted: Fitted,
    source: Source | Panel,
    options: dict[str, Any] | None = None,
    on_grid: bool = True,
) -> Panel:
    """Read a file or table with the training file's reading options, overridden by `options`.

    Without `on_grid`, the rows need not follow one another by the model's step.
    """
    if isinstance(source, Panel):
        return source
    options = check_settings(ReadOptions, options or {}, "data")
    preprocessor = fitted.preprocessor
    # In a short history, a series of the model's may look like a row counter or an id.
    own = [*preprocessor.columns, *preprocessor.covariates]
    own += preprocessor.collection.values if preprocessor.collection else []
    series = list(dict.fromkeys([*own, *(name.rpartition(" [")[0] or name for name in own)]))

    def read(**settings: Any) -> Panel:
        reading = ReadOptions(**settings)
        if not on_grid:
            many = preprocessor.collection is not None
            return read_panel(source, reading, collection=many, on_grid=False, series=series)
        if preprocessor.collection is None and not preprocessor.levels:
            return as_panel(
                preprocessor.grid.adopt(read_panel(source, reading, series=series).frame)
            )
        attributes = list(preprocessor.collection.attributes) if preprocessor.collection else []
        panel = read_panel(source, reading, attributes, list(preprocessor.levels), series=series)
        panel = replace(panel, frame=preprocessor.grid.adopt(panel.frame))
        unread = fitted.unread_covariates  # these may hold any text
        levels = {name: texts for name, texts in preprocessor.levels.items() if name not in unread}
        return arranging.with_flags(panel, levels)

    stored = {"timezone": preprocessor.grid.timezone, **fitted.reading}
    if preprocessor.collection is not None and preprocessor.collection.id_columns:
        stored.setdefault("id_column", preprocessor.collection.id_columns)
    if not isinstance(source, str | os.PathLike):
        # A table in memory has no file format. Only the names of a long table's keys apply to it.
        keys = ("id_column", "time_column") if preprocessor.collection else ()
        stored = {key: stored[key] for key in (*keys, "reader_version") if key in stored}
    try:
        return read(**stored | options)
    except TsganError:
        # The input may lack a column or sheet of the training file, so try again without those
        # names. A column that the model needs is reported later.
        names = {"columns", "time_column", "id_column", "sheet"}
        if names & (stored.keys() - options.keys()):
            return read(**{k: v for k, v in stored.items() if k not in names} | options)
        if preprocessor.grid.freq is None:  # the model has no dates, so the input's rows need none
            with suppress(TsganError):
                return read(**stored | {"time_column": False} | options)
        raise


def gather_inputs(
    fitted: Fitted,
    history: Source | Panel | None,
    covariates: Source | None = None,
    attributes: Attributes | None = None,
) -> Inputs:
    """Read and arrange the inputs of a forecast. Without a `history`, use the model's own tail."""
    preprocessor, collection = fitted.preprocessor, fitted.preprocessor.collection
    if collection is None:
        if attributes is not None:
            raise TsganError(NO_ATTRIBUTES)
        table = fitted.tail if history is None else read_for(fitted, history).frame
        return Inputs(*_split_columns(fitted, table, covariates), preprocessor)
    if history is None:
        inputs = _stored_members(fitted, collection, attributes)
    else:
        inputs = _new_members(fitted, collection, read_for(fitted, history), attributes)
    covariate_table = inputs.covariates
    if covariates is not None and fitted.covariates:
        covariate_table = _merge_covariates(fitted, inputs, read_for(fitted, covariates))
    frame = until_last_observation(inputs.frame) if preprocessor.known_covariates else inputs.frame
    return replace(inputs, frame=frame, covariates=covariate_table)


def _split_columns(
    fitted: Fitted, table: pd.DataFrame, covariates: Source | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split a table into the model's columns and its covariates. Not for a collection."""
    names = list(fitted.covariates)
    covariate_table = table
    if covariates is not None and names:
        more = read_for(fitted, covariates).frame
        check_same_clock(more.index, table.index)
        covariate_table = overlay(more, table)
    covariate_table = select_columns(covariate_table, names, "covariate")
    rest = table.drop(columns=covariate_table.columns, errors="ignore")
    unread = _unread_among(rest.columns, fitted)
    if len(unread) < rest.shape[1]:  # a one-column model takes a lone column of any name
        rest = rest.drop(columns=unread)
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
    if (names or unread) and fitted.preprocessor.known_covariates:
        frame = until_last_observation(frame)
    return frame, covariate_table.set_axis(names, axis=1)


def _unread_among(names: Iterable[str], fitted: Fitted) -> list[str]:
    """Those of a table's `names` that are covariates which the model ignores, and so no series."""
    unread = {*fitted.unread_covariates, *fitted.preprocessor.covariates} - {*fitted.covariates}
    plain = set(map(arranging.plain_name, unread))
    return [name for name in dict.fromkeys(names) if arranging.plain_name(name) in plain]


def _only_read(table: pd.DataFrame, names: Sequence[str], fitted: Fitted) -> pd.DataFrame:
    """The columns that the model reads, of a table that repeats `names` for each member."""
    return table.loc[:, np.resize(np.isin(names, fitted.covariates), table.shape[1])]


def _stored_members(
    fitted: Fitted, collection: Collection, attributes: Attributes | None
) -> Inputs:
    """The tail of a collection's own members, with `attributes` in place of theirs.

    If each attribute is given as a single value, only the most similar members are kept.
    """
    preprocessor = fitted.preprocessor
    width = len(preprocessor.columns)
    frame = fitted.tail.iloc[:, :width]
    covariate_table = _only_read(fitted.tail.iloc[:, width:], preprocessor.covariates, fitted)
    if attributes is None:
        return Inputs(frame, covariate_table, preprocessor)
    if isinstance(attributes, Mapping) and all(map(np.isscalar, attributes.values())):
        members = collection.nearest(attributes)
        frame = frame.iloc[:, columns_of(members, len(collection.values))]
        if collection.own_covariates:
            own_columns = columns_of(members, len(fitted.covariates))
            covariate_table = covariate_table.iloc[:, own_columns]
        collection = collection.some(members)
    collection = _with_attributes(collection, collection.ids, collection.table(), attributes)
    return Inputs(frame, covariate_table, preprocessor.for_members(frame, collection))


def _new_members(
    fitted: Fitted, collection: Collection, panel: Panel, attributes: Attributes | None
) -> Inputs:
    """The members in a user's table, which the model need not have been trained on."""
    names = [*fitted.covariates, *_unread_among((name for _, name in panel.owners), fitted)]
    members = arranging.members_of(panel, names, collection.values)
    # An id that the model knows keeps its attributes, unless the table gives others.
    table = members.attributes.reindex(members.ids).astype(object)
    table = table.combine_first(collection.table().astype(object))
    if not fitted.sampler.reads_input("attributes"):  # any valid ones will do, so ask for none
        table = collection.table().iloc[[0] * len(members.ids)].set_axis(members.ids)
    collection = _with_attributes(collection, members.ids, table, attributes)
    collection = replace(collection, own_covariates=members.own_covariates)
    preprocessor = fitted.preprocessor.for_members(members.frame, collection)
    return Inputs(members.frame, _only_read(members.covariates, names, fitted), preprocessor)


def _with_attributes(
    collection: Collection, ids: list[str], table: pd.DataFrame, given: Attributes | None
) -> Collection:
    """A collection of `ids`, with the attributes in `given`, or else those in `table`."""
    table = table.reindex(index=ids, columns=list(collection.attributes)).astype(object)
    if given is not None:
        collection.check_names(list(given))
        for name, value in given.items():
            if not np.isscalar(value):
                by_id = pd.Series(value, dtype=object).rename(str).reindex(ids)
                value = by_id.where(by_id.notna(), table[name])
            table[name] = value
    return collection.with_members(ids, table)


def _merge_covariates(fitted: Fitted, inputs: Inputs, more: Panel) -> pd.DataFrame:
    """A collection's covariates, overridden by the values in `more`.

    `more` is either a long table with each member's values, or a table that all members share.
    """
    check_same_clock(more.frame.index, inputs.frame.index)
    collection, current = inputs.preprocessor.collection, inputs.covariates
    assert collection is not None
    label_of = {
        (member, arranging.plain_name(name)): label
        for (member, name), label in zip(more.owners, more.frame.columns, strict=True)
    }
    owners = [
        (member, arranging.plain_name(name))
        for member in (collection.ids if collection.own_covariates else [None])
        for name in fitted.covariates
    ]
    labels = [
        label_of.get((member, name), label_of.get((None, name), label))
        for label, (member, name) in zip(current.columns, owners, strict=True)
    ]
    given = more.frame.reindex(columns=labels).set_axis(current.columns, axis=1)
    return overlay(given, current)[current.columns]
