"""Many series of one process, side by side in a wide table, and what is constant for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.errors import TsganError, choices

MOST_LEVELS = 32  # rarer ones share the code of all zeros


@dataclass(frozen=True)
class Collection:
    """In plain values. The table's columns run member by member, each with all of its `values`."""

    ids: list[str]
    values: list[str]
    attributes: dict[str, list[Any]]  # each member's: text or a number
    levels: dict[str, list[str]]  # of each attribute that is text, the commonest first
    moments: dict[str, list[float]]  # of each that is a number: its mean and sd
    own_covariates: bool = False  # True if each member has covariates of its own
    id_columns: list[str] = field(default_factory=list)  # of the long table that it came from

    @classmethod
    def of(
        cls, ids: Sequence[str], values: Sequence[str], attributes: pd.DataFrame, own: bool
    ) -> "Collection":
        """`attributes` has a row for each of `ids`."""
        numbers = attributes.select_dtypes("number")
        levels = {
            name: column.dropna().astype(str).value_counts().index.tolist()
            for name, column in attributes.drop(columns=numbers.columns).items()
        }
        moments = {
            name: [float(c.mean()), float(c.std(ddof=0)) or 1.0] for name, c in numbers.items()
        }
        empty = cls([], list(values), {name: [] for name in attributes}, levels, moments, own)
        return empty.with_members(ids, attributes)

    def with_members(self, ids: Sequence[str], attributes: pd.DataFrame) -> "Collection":
        """Other series of the same process. `attributes` has a row for each."""
        checked = {
            name: [self._checked(name, *pair) for pair in zip(attributes[name], ids, strict=True)]
            for name in self.attributes
        }
        return replace(self, ids=list(ids), attributes=checked)

    def some(self, members: np.ndarray) -> "Collection":
        attributes = {name: [each[m] for m in members] for name, each in self.attributes.items()}
        return replace(self, ids=[self.ids[member] for member in members], attributes=attributes)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.attributes, index=self.ids)

    def codes(self) -> np.ndarray:
        """[member, feature]: text as one flag for each level, and numbers standardised."""
        parts = [np.zeros((len(self.ids), 0))]
        for name, column in self.attributes.items():
            if name in self.levels:
                parts.append(np.equal.outer(column, self.levels[name][:MOST_LEVELS]))
            else:
                mean, sd = self.moments[name]
                parts.append((np.array(column)[:, None] - mean) / sd)
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def nearest(self, wanted: Mapping[str, Any]) -> np.ndarray:
        """The members most like `wanted`: in text first, then the nearest tenth in numbers."""
        self.check_names(wanted)
        given = {name: self._checked(name, value, None) for name, value in wanted.items()}
        mismatches, distance = np.zeros(len(self.ids)), np.zeros(len(self.ids))
        for name, value in given.items():
            column = np.array(self.attributes[name])
            if name in self.levels:
                mismatches += column != value
            else:
                distance += np.abs(column - value) / self.moments[name][1]
        alike = np.flatnonzero(mismatches == mismatches.min())
        return alike[distance[alike] <= np.quantile(distance[alike], 0.1) * distance[alike].all()]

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
    """The places in the wide table of these members, which have `width` columns each."""
    return (members[:, None] * width + np.arange(width)).ravel()
