"""The Gaussian copula's windows, which a realism report sets beside any others."""

import numpy as np

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.preprocessor_fitting import fit_preprocessor
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted, tail_of
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.windows import draw_windows

RIVAL = "copula"


def rival_windows(dataset: Dataset, count: int, length: int) -> np.ndarray | None:
    """Fitted on the dataset's training rows. None if it refuses them, or is not installed."""
    preprocessor, shape, values = fit_preprocessor(dataset, [], with_rules=True)
    spec, covariates = {"name": RIVAL}, dataset.covariates.iloc[: dataset.train_end]
    try:
        sampler = GENERATORS.build(spec, "generator", shape)
        sampler.initialise(preprocessor.series(values, dataset.train.index, covariates, 0))
    except TsganError:
        return None
    fitted = Fitted(RIVAL, spec, sampler, preprocessor, tail_of(dataset, 2))
    return draw_windows(fitted, count, length, dataset.seed).samples
