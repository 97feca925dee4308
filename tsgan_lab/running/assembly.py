"""Build the networks and the training method that a config names."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.preprocessor_fitting import fit_preprocessor
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.capabilities import Capabilities
from tsgan_lab.inference.conditional import ConditionalGenerator
from tsgan_lab.inference.fitted import Fitted, tail_of
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.migrations.runs import for_earlier_plugin
from tsgan_lab.randomness import seeded
from tsgan_lab.running.datasets import reading_options
from tsgan_lab.running.settings import Settings, Spec
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts

# Validation is repeated all through training, so on wide data it scores a sample of the columns.
# These sizes were chosen by trial.
_VALIDATION_CELLS = 40_000  # origins × steps × columns to aim for
_MIN_COLUMNS = 16
_MIN_ORIGINS = 10
_ONE_STEP_ORIGINS = 40


@dataclass(frozen=True)
class TrainingSetup:
    """A model that is ready to train. Without a method, it is already fitted."""

    settings: Settings
    dataset: Dataset
    fitted: Fitted
    method: Method | None

    def for_validation(self) -> "TrainingSetup":
        """This setup; or, for wide data, one with a sample of the columns and fewer origins."""
        return self._column_sample or self

    @cached_property
    def _column_sample(self) -> "TrainingSetup | None":
        most = max(_MIN_COLUMNS, _VALIDATION_CELLS // (_MIN_ORIGINS * self.dataset.horizon))
        width = self.dataset.frame.shape[1]
        if width < _MIN_COLUMNS or not (self.dataset.collection or self.fitted.sampler.columnwise):
            return None
        fitted, dataset = self.fitted.narrowed(self.dataset, most)
        origins = max(_MIN_ORIGINS, _VALIDATION_CELLS // (min(most, width) * dataset.horizon))
        evaluation = replace(
            self.settings.evaluation, origins=origins, one_step_origins=_ONE_STEP_ORIGINS
        )
        return TrainingSetup(
            replace(self.settings, evaluation=evaluation), dataset, fitted, self.method
        )


def assemble(settings: Settings, dataset: Dataset) -> TrainingSetup:
    """Fit the transforms and the closed forms, and build the networks and the method.

    Raises:
        TsganError: The model, the loss and the data do not suit each other. All such refusals come
            from here, before any training.
    """
    model, objective = settings.model, settings.loss
    if model.method is None and (not objective.empty or objective.regularised):
        raise TsganError(f"{model.name} is fitted in closed form, without a loss. Leave out loss=.")
    if model.critic is None and objective.adversarial is not None:
        raise TsganError(f"{model.name} has no critic for an adversarial loss. Leave out loss=.")
    rows, generator = dataset, model.generator
    if GENERATORS.packages(str(generator.get("name"))):
        generator = for_earlier_plugin(generator, GENERATORS.get(generator["name"]))
    if _capabilities(model.generator).trains_on_all_rows and settings.trainer.refit == "auto":
        rows = dataset.training_until(dataset.validation_end)
    preprocessor, shape, values = fit_preprocessor(
        rows, model.transforms, model.rules == "auto", with_skips=model.covariate_gaps == "auto"
    )
    with seeded(settings.seed):
        sampler = GENERATORS.build(generator, "model.generator", shape)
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
        generator,
        sampler,
        preprocessor,
        tail,
        reading=reading_options(settings.data),
        learnt_rows=rows.train_end,
    )
    return TrainingSetup(settings, dataset, fitted, method)


def _capabilities(generator: Spec) -> type[Capabilities]:
    """What is known before it is built. A generator that is a plain function has the defaults."""
    maker = GENERATORS.get(str(generator.get("name")))
    return maker if isinstance(maker, type) and issubclass(maker, Capabilities) else Capabilities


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
        conditions = sampler.conditions.width if isinstance(sampler, ConditionalGenerator) else 0
        shape = replace(sampler.shape, conditions=conditions)
        critic = CRITICS.build(model.critic, "model.critic", shape)
    parts = Parts(
        sampler, critic, objective, train, seed, steps, settings.trainer.average, prepared
    )
    method = METHODS.build(model.method, "model.method", parts)
    method.plan  # noqa: B018  (a method may refuse while it plans its phases)
    return method
