"""Which columns of a forecast are added up by `Forecast.sum`, and what the sums are called."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from tsgan_lab.errors import TsganError, choices

if TYPE_CHECKING:  # a `Forecast` needs no torch
    from tsgan_lab.inference.fitted import Fitted
    from tsgan_lab.inference.predictor import Predictor

TOTAL = "total"  # the name of the group that holds every series

# None for all series, an attribute's name, or {id or column: group}.
Grouping: TypeAlias = str | Mapping[Any, Hashable] | pd.Series | None


@dataclass(frozen=True)
class Membership:
    """The series that each column belongs to. Only columns of the same value are ever added.

    Attributes:
        owners: Each column's (id, value name), such as ("shop 1", "sales").
        attributes: {attribute: {id: value}}. An id may be absent.
    """

    owners: list[tuple[str, str]]
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of_table(cls, columns: Sequence[str]) -> "Membership":
        """Each column is a series of its own."""
        return cls([(column, "") for column in columns])

    def labels(self) -> list[str]:
        """Names for the columns: the ids, or `value [id]` if there are several values."""
        several = len({value for _, value in self.owners}) > 1
        return [f"{value} [{member}]" if several else member for member, value in self.owners]

    def grouped(self, by: Grouping, columns: Sequence[str]) -> tuple["Membership", list[list[int]]]:
        """The sums as series of their own, and the positions in `columns` that each adds up."""
        if by is None:
            groups: list[Any] = [TOTAL] * len(columns)
        elif isinstance(by, str):
            groups = self._by_attribute(by)
        elif isinstance(by, Mapping | pd.Series):
            groups = self._by_mapping({str(key): group for key, group in by.items()}, columns)
        else:
            raise TsganError(
                f"Cannot sum by {by!r}. Give an attribute's name, a mapping from series to group, "
                "or nothing for the sum of all."
            )
        parts: dict[tuple[str, str], list[int]] = {}
        for position, (group, (_, value)) in enumerate(zip(groups, self.owners, strict=True)):
            if not isinstance(group, Hashable):
                raise TsganError(
                    f"{group!r} cannot name a group. Map each series to its group, as in "
                    "{'shop 1': 'north', 'shop 2': 'north'}."
                )
            if not pd.isna(group):
                name = f"{group:.15g}" if isinstance(group, float) else str(group)
                parts.setdefault((name, value), []).append(position)
        if not parts:
            raise TsganError("The mapping puts no series in a group. Give it at least one.")
        return Membership(list(parts)), list(parts.values())

    def _by_attribute(self, name: str) -> list[Any]:
        if name not in self.attributes:
            remedy = (
                choices(name, self.attributes)
                if self.attributes
                else "These series have none. Give a mapping from series to group, or train with "
                "data.collection=true data.attributes=[…]."
            )
            raise TsganError(f"There is no attribute {name!r} to sum by. {remedy}")
        known = self.attributes[name]
        for member, _ in self.owners:
            if member not in known:
                raise TsganError(
                    f"The {name!r} of {member!r} is not known: this model reads no attributes, and "
                    "was not trained on that id. Give a mapping from series to group."
                )
        return [known[member] for member, _ in self.owners]

    def _by_mapping(self, groups: dict[str, Any], columns: Sequence[str]) -> list[Any]:
        """Each column's group, or None. Its own label counts before its member's id."""
        ids = [member for member, _ in self.owners]
        names = {*ids, *columns}
        for key in groups:
            if key not in names:
                raise TsganError(f"There is no series {key!r} to sum. {choices(key, names)}")
        pairs = zip(columns, ids, strict=True)
        return [groups.get(column, groups.get(member)) for column, member in pairs]


def members_drawn(fitted: "Fitted", predictor: "Predictor") -> Membership | None:
    """The members that `predictor` draws, or None if the model is not of a collection."""
    drawn, trained = predictor.preprocessor.collection, fitted.preprocessor.collection
    if drawn is None or trained is None:
        return None
    # A model that reads no attributes is handed placeholders, so only the stored ones are true.
    described = drawn if fitted.sampler.reads_input("attributes") else trained
    attributes = {
        name: dict(zip(described.ids, values, strict=True))
        for name, values in described.attributes.items()
    }
    return Membership([(each, value) for each in drawn.ids for value in drawn.values], attributes)


def summed_history(history: pd.DataFrame) -> pd.Series:
    """The sum of the columns for a plot, in which one series' gap must not look like a fall.

    A gap holds the series' last value. A row in which no series is observed stays a gap.
    """
    return history.ffill().sum(axis=1).where(history.notna().any(axis=1))
