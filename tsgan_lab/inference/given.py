"""Read and check `given`, the cells of a forecast that the user knows or assumes."""

import logging

import numpy as np
import pandas as pd

from tsgan_lab.data.arranging import plain_name
from tsgan_lab.data.features import check_same_clock
from tsgan_lab.data.reading import Source
from tsgan_lab.data.rules.known import breaches
from tsgan_lab.errors import TsganError, choices
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.inputs import read_for
from tsgan_lab.inference.predictor import Predictor

log = logging.getLogger(__name__)

_FAULTS = {
    "nonnegative": "is negative",
    "ceiling": "is above the column's ceiling",
    "tick": "is no multiple of the column's tick",
    "rising": "is below an earlier value of a column that never falls",
    "order": "is below a column that it is never below",
}


def require_known_cells(fitted: Fitted, what: str) -> None:
    if not fitted.sampler.takes_known_cells:
        raise TsganError(
            f"This {fitted.name} model cannot {what}. Train model=pathgan, linear, chronos or "
            "pathgan_chronos with this release."
        )


def read_given(
    fitted: Fitted, given: Source, times: pd.Index, predictor: Predictor, columns: pd.Index
) -> pd.DataFrame:
    """A table on the forecast's `times` and `columns`, with NaN for the unknown cells."""
    require_known_cells(fitted, "draw paths through given cells")
    panel = read_for(fitted, given, on_grid=False)
    table, collection = panel.frame, predictor.preprocessor.collection
    labels = {plain_name(label): label for label in columns} | {label: label for label in columns}
    if collection is not None:
        owners = [
            (member, plain_name(name)) for member in collection.ids for name in collection.values
        ]
        by_owner = dict(zip(owners, columns, strict=True))
        for (member, name), label in zip(panel.owners, table.columns, strict=True):
            if (member, plain_name(name)) in by_owner:
                labels[label] = by_owner[str(member), plain_name(name)]
    table = table.dropna(axis=1, how="all").dropna(how="all")
    names = [labels.get(label, labels.get(plain_name(label))) for label in table.columns]
    if None in names:
        unknown = table.columns[names.index(None)]
        hint = " Pass covariates as covariates=." if fitted.covariates else ""
        raise TsganError(
            f"The given column {unknown!r} is not forecast. {choices(unknown, columns)}{hint}"
        )
    if table.empty:
        log.warning("The given table has no filled cell, so the forecast is made without it.")
        return pd.DataFrame(np.nan, times, columns)
    check_same_clock(table.index, times, "given cells")
    for time in table.index[~table.index.isin(times)][:1]:
        raise TsganError(
            f"The given {table.loc[time].first_valid_index()!r} at {time} is off the forecast's "
            f"times, the {len(times)} steps from {times[0]} to {times[-1]}. Remove it, put it in "
            "the history if it is earlier, or raise the horizon if it is later."
        )
    known = table.set_axis(names, axis=1).reindex(index=times, columns=columns)
    _check_rules(known, predictor)
    return known


def warn_of_unlikely(known: pd.DataFrame, unlikely: np.ndarray) -> None:
    if unlikely.any():
        log.warning(
            "The model finds %d of the given cells very unlikely, the first being %s. The other "
            "cells are then a guess. Check its units and its time.",
            unlikely.sum(),
            _first(known, unlikely),
        )


def _check_rules(known: pd.DataFrame, predictor: Predictor) -> None:
    values, projector = known.to_numpy(), predictor.preprocessed.projector
    low, high = predictor.preprocessor.bounds
    if (outside := (values < low) | (values > high)).any():
        raise TsganError(
            f"The given {_first(known, outside)} is outside data.bounds. Correct it, or train "
            "with wider bounds."
        )
    for key, broken in ({} if projector is None else breaches(projector, values)).items():
        if broken.any():
            raise TsganError(
                f"The given {_first(known, broken)} {_FAULTS[key]}, against the value rule "
                f"{key!r}. Correct it, or train with data.rules.{key}=false."
            )


def _first(known: pd.DataFrame, cells: np.ndarray) -> str:
    step, column = np.argwhere(cells)[0]
    return f"{known.columns[column]!r} at {known.index[step]} ({known.iat[step, column]:g})"
