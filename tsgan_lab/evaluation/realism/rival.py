"""Windows from a Gaussian copula, the baseline of every realism report."""

import numpy as np

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.preprocessor_fitting import fit_preprocessor
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted, tail_of
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.windows import draw_windows

RIVAL = "copula"


def rival_windows(dataset: Dataset, count: int, length: int) -> np.ndarray | None:
    """Fit the copula on the training rows, and draw windows [count, length, column].

    None if the copula refuses the data, or if its method is not installed.
    """
    transforms = [{"name": "shared_offset"}]
    preprocessor, shape, values = fit_preprocessor(dataset, transforms, with_rules=True)
    spec, covariates = {"name": RIVAL}, dataset.covariates.iloc[: dataset.train_end]
    try:
        sampler = GENERATORS.build(spec, "generator", shape)
        sampler.initialise(preprocessor.series(values, dataset.train.index, covariates, 0))
    except TsganError:
        return None
    fitted = Fitted(RIVAL, spec, sampler, preprocessor, tail_of(dataset, 2))
    return draw_windows(fitted, count, length, dataset.seed).samples
