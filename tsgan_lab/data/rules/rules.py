"""The value rules as they are saved with a model."""

from dataclasses import dataclass

import numpy as np

from tsgan_lab.data.schema.columns import ColumnSchema


@dataclass(frozen=True)
class Rules(ColumnSchema):
    """A table's schema, and the fitted weights of `zeros.chance_of_zero`."""

    zero_weights: np.ndarray  # [feature]
    firm: np.ndarray  # one boolean: see `RuleSettings.firm`
