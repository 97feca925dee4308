"""MTGAN from random weights, beside the three rivals of its paper and the seasonal naive forecast."""

import numpy as np
from lab import Lab, Metrics, mean_sd, pick, table
from matplotlib.figure import Figure
from studies.mtgan import FILES, real_file
from trials import ALONE, FEW_STEPS, kept_model, prepared, training_time, trials

from tsgan_lab.inference.fan import style
from tsgan_lab.report.density_fan import draw_density_fan
from tsgan_lab.report.plots import first_row_shown, legend_below, panels

GANS, POINT_FORECASTS = ("mtgan_paper", "forgan_wide"), ("lstnet_paper", "gru")
MODELS = (*GANS, *POINT_FORECASTS, "seasonal_naive")
SCORES = {
    "MSE of the mean path": ("mse_standardised", 3),
    "CRPS": ("crps_standardised", 3),
    "90 % coverage": ("coverage_90", 2),
    "PAE": ("pae_standardised", 1),
}


def write(lab: Lab) -> str:
    rows = [_row(lab, file, model) for file in FILES for model in MODELS]
    with style():
        fans = lab.figure("mtgan_fans", _fans(lab), "Density fans of MTGAN and ForGAN")
        leads = lab.figure("mtgan_leads", _crps_by_lead(lab), "Each model's CRPS by steps ahead")
    return f"""
{table(rows)}

The paper's density fans (figures 7 to 12), for the last day of each file and seed 0. The darker a value, the
likelier it is. The column is the one on which the two GANs together have their median CRPS.

{fans}

The CRPS by steps ahead, over all origins and seeds, in the data's units:

{leads}
"""


def runs_of(lab: Lab, file: str, model: str) -> list[Metrics]:
    overrides = f"model={model}", *real_file(lab, file), *ALONE, FEW_STEPS
    return trials(lab, f"{file}_{model}", *overrides, keep=True)


def scores(runs: list[Metrics], key: str) -> np.ndarray:
    """[seed, …]: a score of the whole horizon."""
    return np.array([pick(run, f"test.horizon.{key}") for run in runs])


def _row(lab: Lab, file: str, model: str) -> Metrics:
    runs = runs_of(lab, file, model)
    shown = list(SCORES.items())[: 2 if model in POINT_FORECASTS else None]
    return {
        "Data": file,
        "`model=`": f"`{model}`",
        **{title: mean_sd(runs, f"test.horizon.{key}", digits) for title, (key, digits) in shown},
        "Training": training_time(runs),
    }


def _fans(lab: Lab) -> Figure:
    figure, all_axes = panels(len(FILES), len(GANS))
    for file, pair in zip(FILES, np.reshape(all_axes, (len(FILES), -1)), strict=True):
        dataset = prepared("model=seasonal_naive", *real_file(lab, file)).dataset
        crps = sum(
            scores(runs_of(lab, file, gan), "crps_standardised_by_column")[0] for gan in GANS
        )
        column, origin = np.argsort(crps)[len(crps) // 2], len(dataset.frame) - dataset.horizon
        real = dataset.frame.iloc[first_row_shown(origin, dataset.horizon) :, column]
        pair[1].sharey(pair[0])
        for axes, gan in zip(pair, GANS, strict=True):
            predictor = kept_model(lab, f"{file}_{gan}", 0).on(dataset)
            paths = predictor.draw(np.array([origin]), dataset.horizon, paths=100, seed=0)
            draw_density_fan(axes, paths[:, 0, :, column], real.to_numpy())
            axes.set_title(f"{gan} on {file}, column {real.name}")
    legend_below(figure, all_axes[0])
    return figure


def _crps_by_lead(lab: Lab) -> Figure:
    figure, all_axes = panels(1, len(FILES))
    for axes, file in zip(all_axes, FILES, strict=True):
        for model in MODELS:
            crps = scores(runs_of(lab, file, model), "crps_by_step").mean(0)
            axes.plot(np.arange(1, len(crps) + 1), crps, lw=1.2, label=model)
        axes.set(title=file, xlabel="steps ahead", ylabel="CRPS", ylim=(0, None))
    legend_below(figure, all_axes[0])
    return figure
