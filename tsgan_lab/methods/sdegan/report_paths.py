"""The scores and figures of Di Persio et al. (2024), for the model and each baseline."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsgan_lab.data.transforms.chain import Chain
from tsgan_lab.inference.fan import draw_fan
from tsgan_lab.methods.sdegan.path_distances import dtw, mape_of_logs, pooled_mmd
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import legend_below, panels, short
from tsgan_lab.report.sections import SECTIONS

_MAX_CELLS = 5000  # origins × steps; limits the cost
_MIN_WINDOWS = 5  # with fewer test windows that have no gap, the section is left out
_DRAWS = 20  # generated sets of windows, over which MMD and DTW are averaged
_SHOWN = 50  # paths in the figure, as in the paper's figures 4a and 5a
_LABELS = {
    "mmd": "MMD",
    "dtw": "DTW",
    "log_mape": "MAPE of logs, mean path, %",
    "log_mape_per_draw": "MAPE of logs, per draw, %",
}


@SECTIONS.register("residual_paths")
def residual_paths(evidence: Evidence) -> Section | None:
    test, column, dataset = evidence.test, evidence.lead_column, evidence.dataset
    chosen = slice(None, None, -(-len(test.origins) * test.horizon // _MAX_CELLS))
    origins, truth = test.origins[chosen], test.truth(chosen)[..., column]
    complete = ~np.isnan(truth).any(1)
    if test.horizon == 1 or complete.sum() < _MIN_WINDOWS:
        return None
    logs = bool(dataset.frame.iloc[: dataset.test_end, column].min() > 1)
    residuals = _Residuals(evidence, origins[complete], logs)
    real = residuals.of(truth[complete])
    samples, fakes, scores = {}, {}, {}
    for name, fitted in evidence.models.items():
        predictor = fitted.on(dataset)
        samples[name] = np.concatenate(
            [
                predictor.draw(origins[part], test.horizon, test.paths, test.seed)[
                    ..., column
                ].copy()
                for part in predictor.chunks(len(origins), test.horizon, test.paths)
            ],
            axis=1,
        )
        fakes[name] = residuals.of(samples[name][:_DRAWS, complete])
        scores[name] = _distances(real, fakes[name])
        if logs:
            scores[name]["log_mape"] = mape_of_logs(samples[name].mean(0), truth)
            scores[name]["log_mape_per_draw"] = mape_of_logs(samples[name], truth)
    return Section(
        "Paths of the residual",
        [
            f"The SDE-GAN paper's scores, for {dataset.frame.columns[column]}. Every model's paths "
            f"become residuals in the same way ({'logs, ' if logs else ''}less a line and seasons "
            "fitted on the training rows, scaled), and are shifted to start at zero. MMD and DTW "
            f"compare the {len(real)} test windows without gaps with as many generated ones. Lower "
            "is better, but DTW and scores per draw also reward a model for having no spread.",
            pd.DataFrame(scores).T.rename(columns=_LABELS),
            _paths_figure(real, fakes[evidence.name][0]),
            _marginals_figure(real, fakes[evidence.name].reshape(-1, test.horizon)),
            _recovered_figure(evidence, origins, samples[evidence.name]),
        ],
        metrics={"windows": len(real), **scores},
    )


class _Residuals:
    """Detrends and deseasonalises every model's paths alike, whatever its own transforms are."""

    def __init__(self, evidence: Evidence, origins: np.ndarray, logs: bool) -> None:
        train = evidence.model.preprocessor.rows(evidence.dataset.train)
        values = train.values[:, [evidence.lead_column]]
        self.logs = logs
        self.train = replace(train, values=np.log(values) if logs else values)
        self.chain = Chain([{"name": name} for name in ("linear_trend", "harmonics", "standard")])
        self.chain.fit(self.train, evidence.dataset.seasons)
        self.positions = train.positions[0] + origins[:, None] + np.arange(evidence.test.horizon)

    def of(self, paths: np.ndarray) -> np.ndarray:
        """[..., origin, step] in the user's units → residuals that start at zero."""
        values = np.log(np.maximum(paths, 1.0)) if self.logs else paths
        positions = np.broadcast_to(self.positions, paths.shape).ravel()
        rows = replace(self.train, values=values.reshape(-1, 1), positions=positions)
        residuals = self.chain.forward(rows)[0].reshape(paths.shape)
        return residuals - residuals[..., :1]


def _distances(real: np.ndarray, fakes: np.ndarray) -> dict[str, float]:
    # As in the authors' scoring, DTW compares each real window with a draw from another origin.
    unrelated = np.roll(fakes, len(real) // 2, axis=1)
    return {
        "mmd": float(np.mean([pooled_mmd(real, fake) for fake in fakes])),
        "dtw": float(dtw(real, unrelated).mean()),
    }


def _paths_figure(real: np.ndarray, fake: np.ndarray) -> Figure:
    figure, (axes,) = panels()
    shown = np.linspace(0, len(real) - 1, min(_SHOWN, len(real))).astype(int)
    for label, paths, colour in (("real", real, "black"), ("generated", fake, "C0")):
        axes.plot(paths[shown].T, color=colour, linewidth=0.7, alpha=0.55)[0].set_label(label)
    axes.set(title=f"{len(shown)} real and {len(shown)} generated paths", xlabel="step")
    axes.legend(loc="upper left")
    return figure


def _marginals_figure(real: np.ndarray, fake: np.ndarray) -> Figure:
    figure, all_axes = panels(1, min(5, real.shape[1] - 1), height=2.2)
    reach = 1.2 * np.abs(real[:, : len(all_axes) + 1]).max() or 1.0
    bins = np.linspace(-reach, reach, 16).tolist()
    for step, axes in enumerate(all_axes, start=1):
        axes.hist(real[:, step], bins, density=True, histtype="step", color="black", label="real")
        axes.hist(fake[:, step], bins, density=True, color="C0", alpha=0.5, label="generated")
        axes.set(title=f"Step {step}", yticks=[])
    legend_below(figure, all_axes[0])
    return figure


def _recovered_figure(evidence: Evidence, origins: np.ndarray, samples: np.ndarray) -> Figure:
    series, horizon = evidence.dataset.frame.iloc[:, evidence.lead_column], evidence.test.horizon
    if len(origins) > horizon and np.all(np.diff(origins) == 1):
        title = f"Recovered series: a new forecast every {horizon} steps"
        paths = samples[:, ::horizon].reshape(len(samples), -1)
    else:
        title, paths = "Recovered series: the first forecast", samples[:, 0]
    real = series.iloc[origins[0] : origins[0] + paths.shape[1]]
    figure, (axes,) = panels(height=3.0)
    draw_fan(axes, real.index, paths, real)
    axes.set(title=title, ylabel=short(str(series.name), 36))
    legend_below(figure, axes)
    return figure
