"""Lorenz: table 3 and figures 9 and 10 of Yeo, Li and Gifford 2022."""

from functools import cache, partial

import numpy as np
import torch
from lab import Lab, Metrics, table
from matplotlib.figure import Figure
from studies.crgan_long import coverage_rows
from studies.crgan_paper import LEAN, VARIANTS
from trials import FEW_STEPS, UNWATCHED, kept_model, prepared, trials

from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.true_process import true_process_of
from tsgan_lab.losses.mmd import sequence_mmd
from tsgan_lab.methods.crgan.report_differences import densities_figure
from tsgan_lab.randomness import stream
from tsgan_lab.report.plots import legend_below, panels

EXPERIMENT, RIVAL, FLOOR = "experiment=crgan_lorenz", "Gaussian RNN", "True process"
PAPER_COVERAGE = {
    RIVAL: (0.568, 0.671, 0.770, 0.867, 0.919),
    "CR-GAN": (0.602, 0.707, 0.812, 0.908, 0.954),
    "D1": (0.599, 0.704, 0.805, 0.902, 0.949),
    "D5": (0.603, 0.701, 0.800, 0.898, 0.946),
}
ORDERS, SHOWN_ORDER = (1, 2, 5, 10, 20, 30, 40, 50), 10
RUNS = 1000  # free runs of 500 steps, as in the paper
_FREQUENCIES = 128


def write(lab: Lab) -> str:
    coverage = coverage_rows(scores(lab), PAPER_COVERAGE)
    mmd = joint_errors(lab)
    rows = [
        {"MMD² × 1000, at n =": name}
        | {str(order): f"{1000 * value:.2f}" for order, value in zip(ORDERS, values, strict=True)}
        for name, values in mmd.items()
    ]
    runs = {"real": _backtest().truth()} | {name: _free_runs(lab, name) for name in (RIVAL, "D5")}
    densities = densities_figure(runs, SHOWN_ORDER, list("xyz"))
    densities.set_size_inches(8, 6)
    return f"""
{table(coverage)}

{lab.figure("crgan_lorenz_densities", densities, "Joint densities of 10-step changes")}

{table(rows)}

{lab.figure("crgan_lorenz_mmd", _mmd_figure(mmd), "The joint distribution's error against n")}
"""


def scores(lab: Lab) -> dict[str, Metrics]:
    """Each variant's scores of free runs on the test rows."""
    found = {}
    for name in PAPER_COVERAGE:
        overrides = EXPERIMENT, *VARIANTS[name][0].split(), *LEAN, FEW_STEPS, UNWATCHED
        (run,) = trials(lab, name.replace(" ", "_"), *overrides, seeds=[0], keep=True)
        found[name] = run["test"]["horizon"]
    return found


def joint_errors(lab: Lab) -> dict[str, list[float]]:
    """The squared MMD between real and generated n-step changes, for each n of `ORDERS`."""
    return lab.measure("joint_errors", partial(_joint_errors, lab, [*scores(lab), FLOOR]))


def _joint_errors(lab: Lab, names: list[str]) -> Metrics:
    """Against runs of the true process, which unlike the test rows do not overlap.

    Random features let every point count. On a subsample, the estimate's own error is as large as
    the differences between the variants.
    """
    real = _free_runs(lab, FLOOR, seed=1)
    runs = {name: _free_runs(lab, name) for name in names}
    return {name: [_mmd(real, fake, order) for order in ORDERS] for name, fake in runs.items()}


def _mmd(real: np.ndarray, fake: np.ndarray, order: int) -> float:
    """Each column is divided by the sd of its real changes, as in equation 49."""
    changes = [torch.tensor(runs[:, order:] - runs[:, :-order]).float() for runs in (real, fake)]
    scaled = [each / changes[0].std((0, 1)) for each in changes]
    return float(sequence_mmd(*scaled, 1.0, _FREQUENCIES, stream(0))[0])


@cache
def _backtest() -> Backtest:
    dataset = prepared(EXPERIMENT).dataset
    origins = np.linspace(dataset.validation_end, dataset.test_end - dataset.horizon, RUNS)
    return Backtest(dataset, origins.astype(int), dataset.horizon, paths=1, seed=0)


def _free_runs(lab: Lab, name: str, seed: int = 0) -> np.ndarray:
    """[run, step, column]"""
    test = _backtest()
    if name == FLOOR:
        forecaster = true_process_of(test.dataset, seed=0)
    else:
        forecaster = kept_model(lab, name.replace(" ", "_"), seed=0).on(test.dataset)
    return forecaster.draw(test.origins, test.horizon, test.paths, seed)[0]


def _mmd_figure(mmd: dict[str, list[float]]) -> Figure:
    figure, (absolute, relative) = panels(1, 2, height=3.2)
    for name, values in mmd.items():
        style = "k:" if name == FLOOR else "o-"
        absolute.plot(ORDERS, values, style, ms=3, label=name)
        relative.plot(ORDERS, np.divide(values, mmd[RIVAL]), style, ms=3)
    absolute.set(title="MMD² from the real changes", xlabel="n")
    absolute.set_yscale("symlog", linthresh=1e-4)
    relative.set(title="Relative to the Gaussian RNN's", xlabel="n")
    legend_below(figure, absolute)
    return figure
