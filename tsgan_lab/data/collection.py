"""A collection: many series ("members") of one process, each with its own static attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.pooling import common_levels
from tsgan_lab.errors import TsganError, choices

# The most one-hot features that one text column gets; chosen by trial. An attribute's rarer levels
# are encoded as all zeros, and a covariate with more levels is refused.
MAX_LEVELS = 32
_NEAREST_SHARE = 0.1  # of the members, which `nearest` returns; chosen by trial

NO_ATTRIBUTES = (
    "This model has no attributes. Leave them out, or train with "
    "data.collection=true data.attributes=[…]."
)


@dataclass(frozen=True)
class Collection:
    """The members of a collection, in plain values that can be saved as JSON.

    The wide table that holds their data runs member by member, each with all of its `values`.
    """

    ids: list[str]
    values: list[str]  # the names of the columns that every member has
    attributes: dict[str, list[Any]]  # for each attribute, each member's text or number
    levels: dict[str, list[str]]  # each text attribute's values, the commonest first
    moments: dict[str, list[float]]  # each numeric attribute's mean and sd
    own_covariates: bool = False  # True if each member has its own covariates
    id_columns: list[str] = field(default_factory=list)  # of the long table that it came from

    @classmethod
    def of(
        cls,
        ids: Sequence[str],
        values: Sequence[str],
        attributes: pd.DataFrame,
        own_covariates: bool,
    ) -> "Collection":
        """Fit levels and moments to `attributes`, which has a row for each of `ids`."""
        numbers = attributes.select_dtypes("number")
        levels = {
            name: column.dropna().astype(str).value_counts().index.tolist()
            for name, column in attributes.drop(columns=numbers.columns).items()
        }
        moments = {
            name: [float(c.mean()), float(c.std(ddof=0)) or 1.0] for name, c in numbers.items()
        }
        empty = cls(
            [], list(values), {name: [] for name in attributes}, levels, moments, own_covariates
        )
        return empty.with_members(ids, attributes)

    def with_members(self, ids: Sequence[str], attributes: pd.DataFrame) -> "Collection":
        """Other members under the same encoding. `attributes` has a row for each of `ids`."""
        checked = {
            name: [self._checked(name, *pair) for pair in zip(attributes[name], ids, strict=True)]
            for name in self.attributes
        }
        return replace(self, ids=list(ids), attributes=checked)

    def some(self, members: np.ndarray) -> "Collection":
        """The subset of the members at these positions."""
        attributes = {name: [each[m] for m in members] for name, each in self.attributes.items()}
        return replace(self, ids=[self.ids[member] for member in members], attributes=attributes)

    def table(self) -> pd.DataFrame:
        """The attributes, with a row for each id."""
        return pd.DataFrame(self.attributes, index=self.ids)

    def codes(self) -> np.ndarray:
        """The attributes as features [member, feature]: text one-hot, and numbers standardised."""
        parts = [np.zeros((len(self.ids), 0))]
        for name, column in self.attributes.items():
            if name in self.levels:
                parts.append(np.equal.outer(column, self.levels[name][:MAX_LEVELS]))
            else:
                mean, sd = self.moments[name]
                parts.append((np.array(column)[:, None] - mean) / sd)
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def groups(self) -> np.ndarray:
        """[member, text attribute]: the levels that occur, numbered through all attributes."""
        table = np.zeros((len(self.ids), len(self.levels)), np.int64)
        for number, name in enumerate(self.levels):
            first = table[:, :number].max(initial=-1) + 1
            table[:, number] = first + np.unique(self.attributes[name], return_inverse=True)[1]
        return table

    def nearest(self, wanted: Mapping[str, Any]) -> np.ndarray:
        """The positions of the members whose attributes are most similar to `wanted`.

        The candidates are those with the fewest mismatches in text attributes. They are ranked by
        Σ |value − wanted| / sd over the numeric ones. The result is the candidates at distance 0 if
        there are any, and otherwise the nearest tenth.
        """
        mismatches, distance = np.zeros(len(self.ids)), np.zeros(len(self.ids))
        for name, value in self.checked(wanted).items():
            column = np.array(self.attributes[name])
            if name in self.levels:
                mismatches += column != value
            else:
                distance += np.abs(column - value) / self.moments[name][1]
        alike = np.flatnonzero(mismatches == mismatches.min())
        distance = distance[alike]
        limit = np.quantile(distance, _NEAREST_SHARE) if distance.all() else 0.0
        return alike[distance <= limit]

    def without_rare_levels(self) -> "Collection":
        """A copy in which the levels that few members have go by numbers, in place of names."""
        levels, attributes = {}, dict(self.attributes)
        for name, own in self.levels.items():
            common = common_levels(np.array(attributes[name], object), np.arange(len(self.ids)))
            renamed = {old: old if old in common else f"rare {n + 1}" for n, old in enumerate(own)}
            levels[name] = list(renamed.values())
            attributes[name] = [renamed[level] for level in attributes[name]]
        return replace(self, levels=levels, attributes=attributes)

    def checked(self, wanted: Mapping[str, Any]) -> dict[str, Any]:
        """One member's attributes as the collection spells them. Refuses an unknown one."""
        self.check_names(wanted)
        return {name: self._checked(name, value, None) for name, value in wanted.items()}

    def check_names(self, names: Sequence[str] | Mapping[str, Any]) -> None:
        for name in names:
            if name not in self.attributes:
                raise TsganError(
                    f"The model has no attribute {name!r}. {choices(name, self.attributes)}"
                )

    def _checked(self, name: str, value: Any, member: str | None) -> Any:
        whose = "" if member is None else f" of {member!r}"
        if pd.isna(value):
            raise TsganError(
                f"The attribute {name!r}{whose} has no value. Give it in the table, or in a "
                "forecast pass attributes=."
            )
        if name in self.levels:
            text = f"{value:.15g}" if isinstance(value, float) else str(value)
            if text not in self.levels[name]:
                raise TsganError(
                    f"The attribute {name!r}{whose} is {text!r}, which the model has never seen. "
                    f"{choices(text, self.levels[name])} Or train on data that has it."
                )
            return text
        try:
            return float(value)
        except ValueError:
            raise TsganError(
                f"The attribute {name!r}{whose} is {value!r}, and the model learnt it as a number. "
                "Give a number."
            ) from None


def columns_of(members: np.ndarray, width: int) -> np.ndarray:
    """The wide table's column numbers for these members, which have `width` columns each."""
    return (members[:, None] * width + np.arange(width)).ravel()
