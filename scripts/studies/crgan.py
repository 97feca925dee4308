"""CR-GAN on the three systems of Yeo, Li and Gifford 2022."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from lab import SEEDS, Lab, Metrics, seconds_of

from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.evidence import Evidence
from tsgan_lab.evaluation.noise import binned_kl
from tsgan_lab.evaluation.sections.differences import differences
from tsgan_lab.evaluation.sections.true_process import NOISE_EDGES, recovered_noise
from tsgan_lab.evaluation.true_process import true_process_of
from tsgan_lab.running import fitting
from tsgan_lab.running.assembly import Trainee, assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings

AR1 = "data=bigaussian_ar1"
SYSTEMS = {"mackey_glass": "Mackey-Glass", "lorenz": "Lorenz"}
PAPER_SAD = {
    "mackey_glass": {"rnn": 0.232, "": 0.113, "m1": 0.161, "d1": 0.047, "m5": 0.028, "d5": 0.035},
    "lorenz": {"rnn": 0.155, "": 0.033, "d1": 0.013, "m5": 0.087, "d5": 0.010},
}
VARIANTS = {"mackey_glass": ("m5", "d5"), "lorenz": ("d5",)}


def prepare(*overrides: str) -> tuple[Trainee, Backtest]:
    settings = Settings.of(plain(compose_config(overrides)))
    dataset = load_dataset(settings.data, settings.seed)
    origins = settings.evaluation.test_origins(dataset, dataset.horizon)
    test = Backtest(dataset, origins, dataset.horizon, settings.evaluation.paths, settings.seed)
    return assemble(settings, dataset), test


def brief(backtest: Backtest, forecaster) -> Metrics:
    return {key: value for key, value in backtest.brief(forecaster).items() if "_by_" not in key}


def noise_trial(*overrides: str) -> Metrics:
    trainee, test = prepare(AR1, *overrides)
    predictor = fitting.train(trainee).fitted.on(test.dataset)
    return {"kl": binned_kl(*recovered_noise(predictor, test.dataset, test.seed), NOISE_EDGES)}


def fan_trial(*overrides: str, tested: bool = True) -> Metrics:
    """What `train` would report of this model, without the baselines and the other scores."""
    trainee, test = prepare(*overrides)
    dataset, fitted = test.dataset, fitting.train(trainee).fitted
    predictor = fitted.on(dataset)
    origins = np.arange(dataset.train_end, dataset.validation_end - test.horizon + 1, test.horizon)
    validation = replace(test, origins=origins, paths=40)
    result = {"rescaled": fitted.spread is not None}
    if test.seed == 0:
        result["validation"] = validation.brief(predictor)
        result["differences"] = differences(
            Evidence(dataset, {fitted.name: fitted}, validation, {})
        ).metrics
    if tested:
        started = time.process_time()
        result["test"] = brief(test, predictor)
        result["backtest_cpu_s"] = time.process_time() - started
        result["sampling_s"] = seconds_of(lambda: predictor.draw(origins[:1], 500, 1000, 0), 1)
    feedback = getattr(fitted.sampler, "feedback", None)
    result["feedback"] = 1.0 if feedback is None else feedback.item()
    if test.seed == 0 and (result["rescaled"] or result["feedback"] < 1):
        if feedback is not None:
            feedback.fill_(1.0)
        result["uncalibrated"] = brief(validation, replace(predictor, spread=None))
    return result


def floor(system: str) -> Metrics:
    _, test = prepare("model=gaussian_rnn", f"data={system}")
    return {"test": brief(test, true_process_of(test.dataset, 0))}


def measure(lab: Lab) -> dict[str, list[Metrics]]:
    runs: dict[str, list[Metrics]] = {}

    def add(name: str, trial, *overrides: str, seeds=SEEDS) -> None:
        runs[name] = [
            lab.measure(f"{name}_{seed}", partial(trial, *overrides, f"seed={seed}"))
            for seed in seeds
        ]

    add("ar1", noise_trial, "model=crgan")
    for system in SYSTEMS:
        add(system, fan_trial, "model=crgan", f"data={system}")
        add(f"{system}_rnn", fan_trial, "model=gaussian_rnn", f"data={system}")
        runs[f"{system}_floor"] = [lab.measure(f"{system}_floor", partial(floor, system))]
    add("ar1_no_mmd", noise_trial, "model=crgan", "loss.mmd_weight=0")
    for system, variants in VARIANTS.items():
        for variant in variants:
            overrides = "model=crgan", f"data={system}", f"loss=crgan_{variant}"
            add(f"{system}_{variant}", partial(fan_trial, tested=False), *overrides, seeds=[0])
    runs["whole"] = [lab.train("whole", "model=crgan", "data=lorenz")]
    return runs


def write(lab: Lab) -> str:
    measure(lab)
    return "## CR-GAN"
