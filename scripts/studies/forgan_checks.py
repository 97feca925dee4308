"""Figures 9 to 17 of ForGAN's paper, and the numbers behind them, from `forgan_paper`'s models."""

from functools import partial

import numpy as np
from lab import SEEDS, Lab, Metrics
from matplotlib.figure import Figure
from studies.forgan_paper import ONE_STEP, runs_of
from trials import kept_model, prepared

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR, style
from tsgan_lab.inference.predictor import Predictor
from tsgan_lab.methods.forgan.report import autocorrelation, correlation_by_lag, one_step_checks
from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.plots import ACCENT_COLOUR, legend_below, panels
from tsgan_lab.running.trainer.loop import stepping

EXPERIMENT = "forgan_smard"
EARLY = 50  # updates before the first validation path; the paper gives no number
SEGMENT, PATHS = 400, 10  # as in figures 14 and 17
WEEK = 672


def write(lab: Lab) -> str:
    runs = checked_runs(lab)
    dataset = prepared(f"experiment={EXPERIMENT}", *ONE_STEP).dataset
    model = kept_model(lab.of("forgan_paper"), EXPERIMENT, 0)
    backtest = Backtest(dataset, np.array([dataset.validation_end]), 1, PATHS, 0)
    with style():
        blocks = one_step_checks(Evidence(dataset, {"forgan": model}, backtest, {})).blocks
        paths, correlations = (block for block in blocks if isinstance(block, Figure))
        first_and_last = lab.figure(
            "forgan_validation",
            _validation_figure(dataset, runs[0]),
            "One-step draws against the real load, early in training and at its end",
        )
        return f"""
The first week of the first and the last validation path (figures 9 and 10):

{first_and_last}

The two losses and their sum (figures 12 and 13), for all three seeds. Each point is a mean over 20 updates.

{lab.figure("forgan_losses", _loss_figure(runs), "The two losses and their sum during training")}

Paths and histograms on the test rows (figure 11):

{lab.figure("forgan_paths", paths, "The real load, one-step draws and a free run")}

The ACF with each series' 95 % band, the ACF at all lags, and the cross-correlation (figures 14 to 17):

{lab.figure("forgan_correlations", correlations, "Auto- and cross-correlations")}
"""


def checked_runs(lab: Lab) -> list[Metrics]:
    """Each seed's trial, with the results of `_checks`."""
    trained = lab.of("forgan_paper")
    return [
        run | lab.measure(f"checks_{seed}", partial(_checks, trained, seed))
        for seed, run in zip(SEEDS, runs_of(trained, EXPERIMENT), strict=True)
    ]


def losses(run: Metrics) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Updates, and the critic's and the generator's loss in the paper's form.

    That is the critic's mean over real and fake where we log the sum, and the generator's times -1.
    """
    updates, critic = np.transpose(run["curves"]["critic/loss"])
    return updates, critic / 2, -np.transpose(run["curves"]["generator/loss"])[1]


def _checks(trained: Lab, seed: int) -> Metrics:
    setup = prepared(f"experiment={EXPERIMENT}", *ONE_STEP, f"seed={seed}")
    dataset, method = setup.dataset, setup.method
    assert method is not None
    # A step's randomness follows from the seed and its number, so this is how the kept run began.
    with stepping(method, setup.settings.trainer):
        for _ in range(EARLY):
            method.advance()
    final = kept_model(trained, EXPERIMENT, seed).on(dataset)
    early = final.using(method.averaged_generator())
    return {
        "first": _validation_path(early, dataset, seed),
        "last": _validation_path(final, dataset, seed),
        **_correlations(final, dataset, seed),
        "last_value_mae": dataset.frame.diff().iloc[dataset.validation_end :].abs().mean().item(),
    }


def _validation_path(predictor: Predictor, dataset: Dataset, seed: int) -> Metrics:
    rows = np.arange(dataset.train_end, dataset.validation_end)
    path = predictor.draw(rows, 1, 1, seed).ravel()
    error = np.abs(path - dataset.frame.to_numpy()[rows, 0]).mean()
    return {"mae": error, "week": path[:WEEK].tolist()}


def _correlations(predictor: Predictor, dataset: Dataset, seed: int) -> Metrics:
    real, start = dataset.test.to_numpy()[:, 0], dataset.validation_end
    steps = predictor.draw(start + np.arange(len(real)), 1, PATHS, seed)[:, :, 0, 0]
    free = predictor.simulate(start, SEGMENT, PATHS, seed)[..., 0]

    def acf_gap(paths: np.ndarray) -> float:
        """The largest gap to the real ACF of the first test rows, as a mean over the paths."""
        acfs = np.array([autocorrelation(path[:SEGMENT]) for path in paths])
        return np.abs(acfs - autocorrelation(real[:SEGMENT])).max(1).mean()

    peaks = [int(correlation_by_lag(path, real).argmax()) - (len(real) - 1) for path in steps]
    return {"acf_gap": {"one_step": acf_gap(steps), "free": acf_gap(free)}, "peak_lags": peaks}


def _validation_figure(dataset: Dataset, run: Metrics) -> Figure:
    figure, all_axes = panels(1, 2)
    real = dataset.frame.iloc[dataset.train_end : dataset.train_end + WEEK, 0]
    titles = {"first": f"After {EARLY} updates", "last": "After the last update"}
    all_axes[1].sharey(all_axes[0])
    for axes, (key, title) in zip(all_axes, titles.items(), strict=True):
        axes.plot(real.index, run[key]["week"], color=MODEL_COLOUR, lw=1.2, label="one step")
        axes.plot(real, color=TRUTH_COLOUR, lw=0.7, label="real")
        axes.set(title=title, ylabel="MWh")
    legend_below(figure, all_axes[0])
    return figure


def _loss_figure(runs: list[Metrics]) -> Figure:
    figure, all_axes = panels(1, 3)
    for seed, colour in zip(SEEDS, (MODEL_COLOUR, ACCENT_COLOUR, "#1b9e77"), strict=True):
        updates, critic, generator = losses(runs[seed])
        for axes, curve in zip(all_axes, (critic, generator, critic + generator), strict=True):
            axes.plot(updates, curve, color=colour, lw=0.9, label=f"seed {seed}")
    at_chance = {"Critic": np.log(2), "Generator, times −1": -np.log(2), "Their sum": 0}
    for axes, (title, level) in zip(all_axes, at_chance.items(), strict=True):
        axes.axhline(level, color=TRUTH_COLOUR, lw=0.7, ls="--", label="a critic at chance")
        axes.set(title=title, xlabel="updates")
    legend_below(figure, all_axes[0])
    return figure
