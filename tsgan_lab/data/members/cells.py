"""The matrix of floats on which rules and models work.

It has a row for each row of the table, and NaN for gaps. Its columns are *cells*, in the order in
which they are known or drawn:

    attributes…  length  row  left  previous values…  values…

`length` is the member's number of rows, of which `row` come before this one and `left` after it.
A previous value is the column's last one that was not a gap.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd


def previous_values(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """[row, column]: the member's last value before each row, or NaN if it has had none."""
    return pd.DataFrame(values).groupby(members).ffill().groupby(members).shift().to_numpy()


@dataclass(frozen=True)
class Layout:
    """The positions of the cells, for so many attributes and so many columns that vary."""

    attributes: int
    varying: int

    @property
    def length(self) -> int:
        return self.attributes

    @property
    def row(self) -> int:
        return self.attributes + 1

    @property
    def left(self) -> int:
        return self.attributes + 2

    @property
    def previous(self) -> range:
        return range(self.left + 1, self.left + 1 + self.varying)

    @property
    def current(self) -> range:
        return range(self.previous.stop, self.previous.stop + self.varying)

    @property
    def static(self) -> range:
        """The cells that are drawn once for a member: its attributes, and then its length."""
        return range(self.length + 1)

    @property
    def width(self) -> int:
        return self.current.stop

    def previous_of(self, cell: int) -> int:
        """The cell of a current one's previous value."""
        return cell - self.varying

    def cells(self, attributes: np.ndarray, values: np.ndarray, members: np.ndarray) -> np.ndarray:
        """[row, cell] from [row, attribute] and [row, column], which are sorted by member."""
        length = np.bincount(members)[members]
        row = np.arange(len(members)) - np.searchsorted(members, members)
        parts = [
            attributes,
            length,
            row,
            length - 1 - row,
            previous_values(values, members),
            values,
        ]
        return np.asfortranarray(np.column_stack(parts), float)  # rules read whole columns

    def members(self, cells: np.ndarray) -> np.ndarray:
        """[row]: each row's member, numbered from 0."""
        return np.cumsum(cells[:, self.row] == 0) - 1
