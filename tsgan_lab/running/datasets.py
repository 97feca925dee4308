"""From the `data.*` keys to a dataset."""

import logging
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tsgan_lab.data.dataset import Dataset, DataSettings, make_dataset
from tsgan_lab.data.members.table import MemberTable, read_members
from tsgan_lab.data.reading import ReadOptions, Source, read_panel
from tsgan_lab.data.reading.options import listed
from tsgan_lab.data.sources import SOURCES
from tsgan_lab.errors import TsganError
from tsgan_lab.migrations.runs import format_1_reading
from tsgan_lab.registry import check_settings

log = logging.getLogger(__name__)

_ONLY_FOR_SERIES = ("split", "bounds", "holidays", "known_covariates", "past_covariates", "missing")
_READING = {field.name: field.default for field in fields(ReadOptions)}


def data_settings(data: dict[str, Any]) -> DataSettings:
    if data["categorical"]:
        raise TsganError("data.categorical is for model=panel. Pick that model, or leave it out.")
    others = (*_READING, "path", "source", "categorical")
    own = {key: value for key, value in data.items() if key not in others}
    for key in ("known_covariates", "past_covariates", "attributes"):
        own[key] = listed(own.get(key))
    return DataSettings(**check_settings(DataSettings, own, "data"))


def reading_options(data: dict[str, Any]) -> dict[str, Any]:
    """The reader's options that the user set, with the covariates added to any `data.columns`."""
    options = {key: data[key] for key, default in _READING.items() if data[key] != default}
    if "columns" in options:
        names = [listed(data[key]) for key in ("columns", "known_covariates", "past_covariates")]
        options["columns"] = list(dict.fromkeys(name for group in names for name in group))
    return options


def load_dataset(
    data: dict[str, Any], seed: int, given: Source | None = None, with_test: bool = True
) -> Dataset:
    """`given` takes the place of the source that the keys name."""
    settings = data_settings(data)
    if data["path"] is not None and settings.name == "file":
        settings = replace(settings, name=Path(str(data["path"])).name)
    source = _source(data) if given is None else given
    options, covariates = (
        reading_options(data),
        settings.known_covariates + settings.past_covariates,
    )
    if settings.collection or settings.attributes or covariates:
        panel = read_panel(
            source, ReadOptions(**options), settings.attributes, covariates, settings.collection
        )
        return make_dataset(panel, settings, seed, with_test)
    return make_dataset(read_panel(source, ReadOptions(**options)).frame, settings, seed, with_test)


def load_members(data: dict[str, Any], given: Source | None = None) -> MemberTable:
    """The long table of a model of whole members. `given` is as in `load_dataset`."""
    if unread := [f"data.{key}" for key in _ONLY_FOR_SERIES if data[key]]:
        log.warning(
            "A panel has no use for %s: every column and member is learnt.", ", ".join(unread)
        )
    if given is None and data["path"] is None:
        raise TsganError("A panel needs your long table: add data=file data.path=visits.csv.")
    source = _source(data) if given is None else given
    options = ReadOptions(**reading_options(data))
    return read_members(source, options, listed(data["attributes"]), listed(data["categorical"]))


def load_run_dataset(data: dict[str, Any], seed: int, fingerprint: str | None) -> Dataset:
    """A run's data. `fingerprint` is that of the data that it began with, or None for a new run."""
    try:
        dataset = load_dataset(data, seed)
    except TsganError:
        if (earlier := _read_as_format_1(data, seed, fingerprint)) is None:
            raise
        return earlier
    if dataset.fingerprint == fingerprint:
        return dataset
    return _read_as_format_1(data, seed, fingerprint) or dataset


def _read_as_format_1(data: dict[str, Any], seed: int, fingerprint: str | None) -> Dataset | None:
    """The data as format 1 read it, if that gives the run's fingerprint."""
    if fingerprint is not None and (keys := format_1_reading(data)) is not None:
        with suppress(TsganError):
            if (dataset := load_dataset(keys, seed)).fingerprint == fingerprint:
                return dataset
    return None


def _source(data: dict[str, Any]) -> str | pd.DataFrame:
    if data["source"] is None and data["path"] is None:
        raise TsganError("data=file needs your file: add data.path=load.csv data.horizon=24.")
    if data["source"] is None:
        return str(data["path"])
    if data["path"] is not None:
        raise TsganError(f"data.path is not read by data={data['name']}. Add data=file.")
    return SOURCES.build(data["source"], "data.source")
