"""Build the networks and the training method that a config names."""

import logging
from dataclasses import dataclass

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.encoder import fit_encoder
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted, tail_of
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.randomness import seeded
from tsgan_lab.running.datasets import reading_options
from tsgan_lab.running.settings import Settings
from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Method, Parts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trainee:
    """A model that is ready to train. Without a method, it is already fitted."""

    settings: Settings
    dataset: Dataset
    fitted: Fitted
    method: Method | None


def assemble(settings: Settings, dataset: Dataset) -> Trainee:
    """Every refusal of a model, a loss or their pairing with the data is raised here."""
    model, objective = settings.model, settings.loss
    if model.method is None and (not objective.empty or objective.regularised):
        raise TsganError(f"{model.name} is fitted in closed form, without a loss. Leave out loss=.")
    if model.critic is None and objective.adversarial is not None:
        raise TsganError(f"{model.name} has no critic for an adversarial loss. Leave out loss=.")
    encoder, shape, values = fit_encoder(dataset, model.transforms)
    with seeded(settings.seed):
        sampler = GENERATORS.build(model.generator, "model.generator", shape)
        if sampler.least_context >= dataset.train_end:
            raise TsganError(
                f"The series is too short: {model.name} reads {sampler.least_context} rows, and "
                f"there are {dataset.train_end} to train on. Give more rows, or lower data.context."
            )
        covariates = dataset.covariates.iloc[: dataset.train_end]
        train = encoder.series(
            values, dataset.train.index, covariates if sampler.reads_covariates else None, 0
        )
        sampler.initialise(train)
        method = None
        if model.method is not None:
            critic = None
            if model.critic is not None and objective.adversarial is not None:
                critic = CRITICS.build(model.critic, "model.critic", shape)
            steps, average = settings.trainer.max_steps, settings.trainer.average
            parts = Parts(sampler, critic, objective, train, settings.seed, steps, average)
            method = METHODS.build(model.method, "model.method", parts)
            method.plan  # noqa: B018  (a method may refuse while it plans its phases)
    tail = tail_of(dataset, sampler.context + encoder.chain.lookback)
    reading = reading_options(settings.data)
    fitted = Fitted(model.name, model.generator, sampler, encoder, tail, reading=reading)
    return Trainee(settings, dataset, fitted, method)
