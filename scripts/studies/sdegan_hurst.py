"""The SDE-GAN paper's sections 3.3 and 3.4, for `sdegan_paper`: H, and the data size for R/S."""

import numpy as np
import pandas as pd
import torch
from lab import Lab, Metrics, table
from matplotlib.figure import Figure

from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR
from tsgan_lab.methods.sdegan.fractional_noise import fractional_increments
from tsgan_lab.methods.sdegan.hurst import ESTIMATORS
from tsgan_lab.randomness import stream
from tsgan_lab.report.plots import legend_below, panels

HURSTS = [h / 10 for h in range(1, 10)]
SIZES = (91, 365, 730, 1825)
SERIES = 100  # for each H and size
PAPER_HURST = 0.3522  # table 1
PAPER_SD = (0.7423, 0.8887)  # the least and the greatest yearly rolling sd (section 3.4)


def authors_residuals(lab: Lab) -> pd.Series:
    """The residuals of the logarithm that the authors publish, 2015–2021."""
    path = lab.data_dir / "sud_wind" / "res_SUD.csv"
    return pd.read_csv(path, index_col=0, parse_dates=True)["energy"]


def yearly_sd(residuals: pd.Series) -> pd.Series:
    """The sd of the last 365 days."""
    return residuals.rolling(365).std().dropna()


def yearly_sd_figure(sd: pd.Series) -> Figure:
    figure, (axes,) = panels(height=2.6)
    axes.plot(sd, color=MODEL_COLOUR, linewidth=1, label="the authors' residuals")
    ends = sd.index[0], sd.index[-1]
    label = "the paper's minimum and maximum"
    axes.hlines(PAPER_SD, *ends, color=TRUTH_COLOUR, linewidth=1, linestyle="--", label=label)
    axes.set(title="Sd of the last 365 days")
    legend_below(figure, axes)
    return figure


def estimation_errors() -> Metrics:
    """RMSE by estimator, size and H. Both ignore scale, so the paper's five scales are one case."""
    like, errors = torch.zeros((), dtype=torch.float64), {name: {} for name in ESTIMATORS}
    for number, hurst in enumerate(HURSTS):
        noise = fractional_increments(SERIES, max(SIZES), 1, hurst, like, stream(number)).numpy()
        for name, estimate in ESTIMATORS.items():
            for size in SIZES:
                misses = [estimate(series[:size, 0]) - hurst for series in noise]
                errors[name].setdefault(str(size), []).append(root_mean_square(misses))
    return errors


def root_mean_square(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def errors_table(errors: Metrics) -> str:
    return table(
        [
            {
                "Estimator": f"`{name}`",
                "Points": size,
                **{f"H = {h}": f"{e:.3f}" for h, e in zip(HURSTS[::2], by_h[::2], strict=True)},
                "All nine": f"{root_mean_square(by_h):.3f}",
            }
            for name, by_size in errors.items()
            for size, by_h in by_size.items()
        ]
    )
