"""Draw from an origin inside a table what `forecast` draws for the rows before that origin."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.rules.padding import padding_rows_before
from tsgan_lab.inference.predictor import Predictor


@dataclass(frozen=True, kw_only=True)
class RollingPredictor(Predictor):
    """A predictor for a backtest, whose table runs on past the origins.

    Two steps of preprocessing read a whole history: the test for padding, and the fit of a
    collection's transforms. Where either comes out differently for the rows before an origin, those
    rows are preprocessed afresh. Neighbouring origins that agree on both share that work.
    """

    frame: pd.DataFrame
    covariates: pd.DataFrame
    rescale: bool  # False keeps a collection's transforms as they are, which is cheaper

    def _draw_chunk(
        self, origins: np.ndarray, horizon: int, paths: int, seed: int, synthetic: bool
    ) -> np.ndarray:
        ends = np.append(origins, len(self.frame))
        values = self.frame.to_numpy()
        padding = padding_rows_before(
            values[:, :0] if self.preprocessor.rules is None else values, ends
        )
        of_whole_table = padding[-1].tobytes(), _fitted_values(self.preprocessor)

        def state(at: int) -> tuple[bytes, list[bytes]]:
            return padding[at].tobytes(), _fitted_values(self._preprocessor_at(origins[at]))

        parts = []
        for shared, positions in groupby(range(len(origins)), state):
            some = origins[list(positions)]
            on_rows = self if shared == of_whole_table else self._before(int(some.max()), horizon)
            predictor = Predictor(
                self.sampler,
                on_rows.preprocessor,
                on_rows.preprocessed,
                self.spread,
                self.drawn,
                on_rows.later_rows,
                self.purpose,
            )
            parts.append(predictor._draw_chunk(some, horizon, paths, seed, synthetic)[:paths])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _before(self, end: int, horizon: int) -> Predictor:
        rows, preprocessor = self.frame.iloc[:end], self._preprocessor_at(end)
        predictor = Predictor.on(self.sampler, preprocessor, rows, self.covariates, horizon)
        return replace(predictor, later_rows=self.later_rows + len(self.frame) - end)

    def _preprocessor_at(self, origin: int) -> Preprocessor:
        collection = self.preprocessor.collection
        if collection is None or not self.rescale:
            return self.preprocessor
        return self.preprocessor.for_members(self.frame.iloc[:origin], collection)


def _fitted_values(preprocessor: Preprocessor) -> list[bytes]:
    return [array.tobytes() for step in preprocessor.chain.steps for array in step.fitted.values()]
