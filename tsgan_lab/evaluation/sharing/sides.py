"""The three sides of a comparison, each as a table of features."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsgan_lab.data.collection import MAX_LEVELS
from tsgan_lab.data.members.columns import Column
from tsgan_lab.data.members.schema import Schema
from tsgan_lab.evaluation.realism.cutting import closed

_MAX_STEPS = 48  # a longer window is read at even intervals


@dataclass(frozen=True)
class Side:
    """Examples, which are whole members or windows of them.

    Attributes:
        features: [example, feature], of the rows alone, with NaN where a feature is undefined.
        attributes: [example, attribute]: numbers, or for a category anything that names its level.
        members: [example], whose each one is.
    """

    features: pd.DataFrame
    attributes: pd.DataFrame
    members: np.ndarray

    @classmethod
    def of_members(cls, cells: np.ndarray, schema: Schema) -> "Side":
        layout, members = schema.layout, schema.layout.members(cells)
        first_rows = cells[cells[:, layout.row] == 0]
        features = {"the number of rows": first_rows[:, layout.length]}
        for cell, column in zip(layout.current, schema.varying, strict=True):
            values, previous = cells[:, cell], cells[:, layout.previous_of(cell)]
            found = _summaries(column, values, previous, cells[:, layout.row], members)
            features |= {f"{what} {column.name!r}": each for what, each in found.items()}
        attributes = {
            column.name: pd.Series(
                first_rows[:, cell], dtype=float if column.is_quantity else object
            )
            for cell, column in enumerate(schema.attributes)
        }
        count = np.arange(len(first_rows))
        # Rounded, so that the order of a sum cannot tell the sides apart.
        return cls(pd.DataFrame(features).round(8), pd.DataFrame(attributes, count).round(8), count)

    @classmethod
    def of_windows(
        cls, windows: np.ndarray, attributes: pd.DataFrame, members: np.ndarray
    ) -> "Side":
        """From [window, step, column]: the values, and each column's mean and sd."""
        windows = closed(windows)
        values = windows[:, :: -(-windows.shape[1] // _MAX_STEPS)].reshape(len(windows), -1)
        features = np.hstack([values, windows.mean(1), windows.std(1)])
        return cls(pd.DataFrame(features), attributes.reset_index(drop=True), members)


@dataclass(frozen=True)
class Sides:
    """`train` made the synthetic members. `holdout` is of the same population, and did not."""

    train: Side
    holdout: Side | None
    synthetic: Side

    def tables(self, without: object = None) -> list[pd.DataFrame]:
        """The features of each side, with the attributes other than `without` as more features."""
        sides = [side for side in (self.train, self.holdout, self.synthetic) if side is not None]
        tables = [side.features.copy() for side in sides]
        for name, real in self.train.attributes.items():
            levels = real.value_counts().index[:MAX_LEVELS]
            for table, side in zip(tables, sides, strict=True) if name != without else ():
                values = side.attributes[name]
                if real.dtype.kind in "iuf":
                    table[f"the attribute {name!r}"] = values
                else:
                    flags = values.to_numpy(object)[:, None] == levels.to_numpy(object)
                    table[[f"level {n + 1} of {name!r}" for n in range(len(levels))]] = 1.0 * flags
        return tables


def _summaries(
    column: Column, values: np.ndarray, previous: np.ndarray, row: np.ndarray, members: np.ndarray
) -> dict[str, np.ndarray]:
    """[member] for each summary of one column, by the start of its name in a report."""

    def each(of: np.ndarray, how: str) -> np.ndarray:
        return pd.Series(of, dtype=float).groupby(members).agg(how).to_numpy()

    gaps, moves = np.isnan(values), values - previous
    found = {
        "the share of gaps in": each(gaps, "mean"),
        "the share of changes in": each(np.sign(abs(moves)), "mean"),
    }
    if not column.is_quantity:
        levels = np.array(column.levels or [])[:MAX_LEVELS]
        for level, label in zip(levels, column.type.decode(levels), strict=True):
            flags = np.where(gaps, np.nan, values == level)
            for where, how in (
                ("the rows", "mean"),
                ("the first row", "first"),
                ("the last row", "last"),
            ):
                found[f"{str(label)!r} in {where} of"] = each(flags, how)
        return found
    for word, how in (
        ("first", "first"),
        ("last", "last"),
        ("mean", "mean"),
        ("lowest", "min"),
        ("highest", "max"),
    ):
        found[f"the {word} value of"] = each(values, how)
        found[f"the {word} move size of"] = each(abs(moves), how)
    place = np.where(gaps, np.nan, row)
    place -= each(place, "mean")[members]
    found["the spread of"] = each(values, "std")
    found["the trend of"] = each(place * values, "sum") / each(place**2, "sum").clip(1e-9)
    return found
