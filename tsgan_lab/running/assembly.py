"""Build the networks and the training method that a config names."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.preprocessor_fitting import fit_preprocessor
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted, tail_of
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import seeded
from tsgan_lab.running.datasets import reading_options
from tsgan_lab.running.settings import Settings
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts

log = logging.getLogger(__name__)

_VALIDATION_CELLS = 40_000
_LEAST_COLUMNS = 16
_ORIGINS = 10


@dataclass(frozen=True)
class TrainingSetup:
    """A model that is ready to train. Without a method, it is already fitted."""

    settings: Settings
    dataset: Dataset
    fitted: Fitted
    method: Method | None

    def for_validation(self) -> "TrainingSetup":
        """Of many series, as few as give a sound score: it is taken again and again."""
        most = max(_LEAST_COLUMNS, _VALIDATION_CELLS // (_ORIGINS * self.dataset.horizon))
        width = self.dataset.frame.shape[1]
        if width < _LEAST_COLUMNS or not (
            self.dataset.collection or self.fitted.sampler.columnwise
        ):
            return self
        fitted, dataset = self.fitted.narrowed(self.dataset, most)
        origins = max(_ORIGINS, _VALIDATION_CELLS // (min(most, width) * dataset.horizon))
        evaluation = replace(
            self.settings.evaluation, origins=origins, one_step_origins=4 * _ORIGINS
        )
        return TrainingSetup(
            replace(self.settings, evaluation=evaluation), dataset, fitted, self.method
        )


def assemble(settings: Settings, dataset: Dataset) -> TrainingSetup:
    """Every refusal of a model, a loss or their pairing with the data is raised here."""
    model, objective = settings.model, settings.loss
    if model.method is None and (not objective.empty or objective.regularised):
        raise TsganError(f"{model.name} is fitted in closed form, without a loss. Leave out loss=.")
    if model.critic is None and objective.adversarial is not None:
        raise TsganError(f"{model.name} has no critic for an adversarial loss. Leave out loss=.")
    kind = GENERATORS.get(str(model.generator.get("name")))
    rows = dataset
    if getattr(kind, "trains_on_all_rows", False) and settings.trainer.refit == "auto":
        rows = dataset.training_until(dataset.validation_end)
    preprocessor, shape, values = fit_preprocessor(rows, model.transforms, model.rules == "auto")
    with seeded(settings.seed):
        sampler = GENERATORS.build(model.generator, "model.generator", shape)
        if sampler.least_context >= shape.train_rows:
            raise TsganError(
                f"The series is too short: {model.name} reads {sampler.least_context} rows, and "
                f"there are {shape.train_rows} to train on. Give more rows, or lower data.context."
            )
        train = training_series(preprocessor, values, rows, sampler)
        prepared = sampler.initialise(train)
        method = None
        if model.method is not None:
            steps = settings.trainer.max_steps
            method = build_method(settings, sampler, train, prepared, settings.seed, steps)
    tail = tail_of(dataset, sampler.context + preprocessor.chain.lookback, sampler.kept_rows)
    fitted = Fitted(
        model.name,
        model.generator,
        sampler,
        preprocessor,
        tail,
        reading=reading_options(settings.data),
        learnt_rows=rows.train_end,
    )
    return TrainingSetup(settings, dataset, fitted, method)


def training_series(
    preprocessor: Preprocessor, values: np.ndarray, dataset: Dataset, sampler: Sampler
) -> Series:
    covariates = dataset.covariates.iloc[: dataset.train_end] if sampler.reads_covariates else None
    return preprocessor.series(values, dataset.train.index, covariates, 0)


def build_method(
    settings: Settings, sampler: Sampler, train: Series, prepared: object, seed: int, steps: int
) -> Method:
    model, objective, critic = settings.model, settings.loss, None
    assert model.method is not None
    if model.critic is not None and objective.adversarial is not None:
        critic = CRITICS.build(model.critic, "model.critic", sampler.shape)
    parts = Parts(
        sampler, critic, objective, train, seed, steps, settings.trainer.average, prepared
    )
    method = METHODS.build(model.method, "model.method", parts)
    method.plan  # noqa: B018  (a method may refuse while it plans its phases)
    return method
