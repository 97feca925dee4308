"""Sort a table's columns into series, covariates and attributes, and one-hot encode its text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tsgan_lab.data.collection import MAX_LEVELS
from tsgan_lab.data.reading import Panel
from tsgan_lab.errors import TsganError, choices

Levels = Mapping[str, Sequence[str]]  # the values that each text covariate can take


@dataclass(frozen=True)
class Members:
    """A collection's data. The columns of `frame` run member by member, each with all `values`."""

    ids: list[str]
    values: list[str]
    frame: pd.DataFrame
    covariates: pd.DataFrame  # each member's in turn if `own_covariates`; else shared by all
    own_covariates: bool
    attributes: pd.DataFrame  # a row for each id


def plain_name(name: str) -> str:
    """A name without differences of letter case or spacing."""
    return " ".join(name.split()).casefold()


def select_columns(table: pd.DataFrame, names: Sequence[str], role: str) -> pd.DataFrame:
    """The columns called `names`, forgiving stray spaces and letter case."""
    return table[match_names(list(table.columns), names, role)]


def match_names(have: Sequence[str], names: Sequence[str], role: str) -> list[str]:
    """The spelling in `have` of each of `names`. `role` says what they are, for the error."""
    exact, spellings = set(have), {plain_name(name): name for name in have}
    for name in names:
        if name not in exact and plain_name(name) not in spellings:
            raise TsganError(f"The {role} {name!r} is not in the data. {choices(name, have)}")
    return [name if name in exact else spellings[plain_name(name)] for name in names]


def until_last_observation(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the closing rows that hold only covariates for the future."""
    return frame.loc[: frame.last_valid_index()]


def flag_names(names: Sequence[str], levels: Levels) -> tuple[str, ...]:
    """Covariates' names after one-hot encoding: a text covariate gives `name=level` per level."""
    flags = ([f"{n}={level}" for level in levels[n]] if n in levels else [n] for n in names)
    return tuple(flag for each in flags for flag in each)


def check_levels(levels: Levels) -> None:
    for name, known in levels.items():
        if len(known) > MAX_LEVELS:
            raise TsganError(
                f"The covariate {name!r} has {len(known)} different texts, and at most "
                f"{MAX_LEVELS} are learnt. Group them, or leave the covariate out."
            )


def with_flags(panel: Panel, levels: Levels) -> Panel:
    """One-hot encode each text covariate by the model's `levels`, and refuse any other level."""
    wanted = {plain_name(name): name for name in levels}
    found = {plain_name(name): texts for name, texts in panel.levels.items()}
    flags, owners, replaced = {}, [], []
    for place, (member, value) in enumerate(panel.owners):
        label = panel.frame.columns[place]
        key = next((k for k in map(plain_name, (value, label)) if k in wanted), None)
        if key is None:
            continue
        name, codes = wanted[key], panel.frame.iloc[:, place].to_numpy()
        used_codes = np.unique(codes[~np.isnan(codes)])
        # If all levels in this table look like numbers, the reader has read them as numbers.
        texts = [found[key][int(code)] if key in found else f"{code:.15g}" for code in used_codes]
        if unknown := [text for text in texts if text not in levels[name]]:
            whose = "" if member is None else f" of {member!r}"
            raise TsganError(
                f"The covariate {name!r}{whose} is {unknown[0]!r}, which the model has never seen. "
                f"{choices(unknown[0], levels[name])} Or train on data that has it."
            )
        code_of = dict(zip(texts, used_codes, strict=True))
        for level, flag in zip(levels[name], flag_names([name], levels), strict=True):
            shown = flag if plain_name(label) == key else f"{flag} [{member}]"
            flags[shown] = np.where(np.isnan(codes), np.nan, codes == code_of.get(level, np.nan))
            owners.append((member, flag))
        replaced.append(place)
    if not replaced:
        return panel
    kept = np.setdiff1d(np.arange(len(panel.owners)), replaced)
    frame = pd.concat([panel.frame.iloc[:, kept], pd.DataFrame(flags, panel.frame.index)], axis=1)
    owners = [*(panel.owners[place] for place in kept), *owners]
    return replace(panel, frame=frame, owners=owners, levels={})


def members_of(
    panel: Panel, covariates: Sequence[str], values: Sequence[str] | None = None
) -> Members:
    """Arrange a table as a collection: a member for each id if it is long, or else each column.

    Args:
        panel: The table.
        covariates: The names of the columns that are covariates.
        values: The columns that a trained model expects of each member. By default all but the
            covariates.
    """
    table, owners = panel.frame, _owners(panel, values)
    names = list(dict.fromkeys(value for _, value in owners))
    covariates = match_names(names, covariates, "covariate")
    rest = [name for name in names if name not in covariates]
    if not rest:
        raise TsganError("Every column is a covariate. Leave at least one to forecast.")
    first_id, _ = owners[0]
    if first_id is None:  # a wide table
        if values is not None and len(values) > 1:  # its columns are the values of one member
            frame = select_columns(table, values, "model's column")
            attributes = panel.attributes.reindex(frame.columns[:1]).set_axis([""])
            return Members([""], list(values), frame, table[covariates], False, attributes)
        frame = table[rest] if covariates else table
        attributes = panel.attributes.reindex(rest)
        return Members(rest, list(values or ["value"]), frame, table[covariates], False, attributes)

    ids = list(dict.fromkeys(str(member) for member, _ in owners))
    if values is not None and (len(values), len(rest)) != (1, 1):
        rest = match_names(rest, values, "model's column")
    place = {owner: number for number, owner in enumerate(owners)}

    def columns(wanted: Sequence[str]) -> pd.DataFrame:
        pairs = [(member, name) for member in ids for name in wanted]
        labels = [table.columns[place[p]] if p in place else f"{p[1]} [{p[0]}]" for p in pairs]
        return table if labels == list(table.columns) else table.reindex(columns=labels)

    attributes = panel.attributes.reindex(ids)
    return Members(ids, rest, columns(rest), columns(covariates), bool(covariates), attributes)


def _owners(panel: Panel, values: Sequence[str] | None) -> list[tuple[str | None, str]]:
    """The (id, value name) of each column; the id is None in a plain wide table.

    A long table that `read_series` has made wide has labels of the form `value [id]`. They are
    taken apart if every id has every value, or if they include all of the model's `values`.
    """
    owners = panel.owners
    parts = [re.fullmatch(r"(.+) \[(.+)\]", label) for member, label in owners if member is None]
    if len(parts) < len(owners) or not all(parts):
        return owners
    found: list[tuple[str | None, str]] = [(part[2], part[1]) for part in parts if part]
    ids, names = ({pair[side] for pair in found} for side in (0, 1))
    whole_grid = len(ids) > 1 and len(names) > 1 and len(ids) * len(names) == len(found)
    return found if whole_grid or (values is not None and names >= set(values)) else owners
