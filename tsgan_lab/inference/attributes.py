"""A small model of a collection's attributes, so that no window carries a real member's.

Each attribute becomes features: a flag for each common level, or a number's normal score. Their
mean and covariance are the whole model. Attributes are drawn one after the other, each from its
linear regression on those before it: a level by its predicted shares, and a number with normal
errors.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.collection import MAX_LEVELS, Collection
from tsgan_lab.data.members.columns import common_tick, on_tick
from tsgan_lab.data.members.histogram import Histogram
from tsgan_lab.data.pooling import common_levels

_PRIOR_MEMBERS = 10  # covariances are shrunk as so many members of independent attributes would


def draw_attributes(
    collection: Collection, wanted: Mapping[str, Any], count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The attributes of `count` new members, who all have those in `wanted`."""
    real, wanted = collection.table(), collection.checked(wanted)
    members, drawn = np.arange(len(real)), {}
    known, new = np.zeros((len(real), 0)), np.zeros((count, 0))  # the centred features so far
    for name in dict.fromkeys([*wanted, *real]):
        values = real[name].to_numpy()
        coding = _Levels(values, members) if name in collection.levels else _Number(values, members)
        features = coding.features(values)
        mean = features.mean(0)
        if name in wanted:
            drawn[name] = np.full(count, wanted[name])
        else:
            ridge = _PRIOR_MEMBERS * np.diag(known.var(0) + 1e-9)
            weights = np.linalg.solve(known.T @ known + ridge, known.T @ (features - mean))
            errors = (features - known @ weights).std(0)
            drawn[name] = coding.draw(mean + new @ weights, errors, rng)
        known = np.hstack([known, features - mean])
        new = np.hstack([new, coding.features(drawn[name]) - mean])
    return pd.DataFrame(drawn)[list(real)]


class _Levels:
    """Only common levels are drawn, unless the collection is too small to have any."""

    def __init__(self, values: np.ndarray, members: np.ndarray) -> None:
        common = common_levels(values, members)
        self.levels = common if len(common) else pd.unique(values)

    def features(self, values: np.ndarray) -> np.ndarray:
        return (values[:, None] == self.levels[: 8 * MAX_LEVELS]).astype(float)

    def draw(self, shares: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        # The largest of log share + Gumbel noise is a draw by the shares.
        return self.levels[(np.log(shares.clip(1e-9)) + rng.gumbel(size=shares.shape)).argmax(1)]


class _Number:
    def __init__(self, values: np.ndarray, members: np.ndarray) -> None:
        self.tick, self.offset = common_tick(np.unique(values))
        self.histogram = Histogram.of(values, members, self.tick)

    def features(self, values: np.ndarray) -> np.ndarray:
        return self.histogram.score(values)[:, None]

    def draw(self, means: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        # Point masses leave the scores' variance below 1, and the rest belongs to the errors.
        sd = np.sqrt(max(errors[0] ** 2, 1 - means.var() - means.mean() ** 2))
        return on_tick(self.histogram.value(rng.normal(means[:, 0], sd)), self.tick, self.offset)
