"""The marginal MMD on the AR(1): figures 3 and 4 and table 1 of Yeo, Li and Gifford 2022."""

from functools import partial

import numpy as np
from lab import Lab, Metrics, table
from matplotlib.figure import Figure
from trials import prepared

from tsgan_lab.report.noise import binned_kl
from tsgan_lab.report.plots import legend_below, panels
from tsgan_lab.report.sections.true_process import NOISE_EDGES, final_loss_ratio, recovered_noise
from tsgan_lab.running import fitting

STEPS = 3000
# The paper's kernel scales are shares of the training range, and `loss.mmd_scale` is in sds.
RANGE_IN_SDS = 7.5
NARROW, WIDE, WEIGHT = 0.2, 1.6, 100
SCALES = (0.05, NARROW, 0.6, WIDE)  # at WEIGHT
WEIGHTS = {NARROW: (1, 10, WEIGHT, 1000, 10_000), WIDE: (WEIGHT, 10_000, 1_000_000)}
GOOD_RATIOS = 0.002, 0.4  # the paper's
# The columns of table 1: kernel scale, weight, and the paper's KL.
TABLE_1 = {
    "No MMD": (NARROW, 0, 0.1425),
    f"Kernel {NARROW}": (NARROW, WEIGHT, 0.0011),
    f"Kernel {WIDE}": (WIDE, WEIGHT, 0.0178),
}


def write(lab: Lab) -> str:
    runs = {name: run(lab, scale, weight) for name, (scale, weight, _) in TABLE_1.items()}
    rows = [
        {"KL": "Ours"} | {name: f"{each['kl']:.4f}" for name, each in runs.items()},
        {"KL": "The paper"} | {name: published for name, (*_, published) in TABLE_1.items()},
    ]
    noise = lab.figure("crgan_noise", _noise_figure(runs), "Real and recovered noise")
    sweeps = lab.figure("crgan_mmd", _sweep_figure(lab), "KL by kernel, weight and loss ratio")
    return f"{table(rows)}\n\n{noise}\n\n{sweeps}"


def run(lab: Lab, scale: float, weight: int) -> Metrics:
    return lab.measure(f"scale_{scale}_weight_{weight}", partial(_recover_noise, scale, weight))


def runs_with_mmd(lab: Lab) -> dict[tuple[float, int], Metrics]:
    """By kernel scale and weight."""
    settings = [(scale, weight) for scale in WEIGHTS for weight in WEIGHTS[scale]]
    settings += [(scale, WEIGHT) for scale in SCALES]
    return {setting: run(lab, *setting) for setting in settings}


def _recover_noise(scale: float, weight: int) -> Metrics:
    loss = f"loss.mmd_scale={scale * RANGE_IN_SDS}", f"loss.mmd_weight={weight}"
    setup = prepared("experiment=crgan_ar1", f"trainer.max_steps={STEPS}", *loss)
    predictor = fitting.train(setup).fitted.on(setup.dataset)
    real, fake = recovered_noise(predictor, setup.dataset, setup.settings.seed)
    return {
        "kl": binned_kl(real, fake, NOISE_EDGES),
        "ratio": final_loss_ratio(setup.method.record.curves),
        "real": np.histogram(real, NOISE_EDGES, density=True)[0].tolist(),
        "fake": np.histogram(fake, NOISE_EDGES, density=True)[0].tolist(),
    }


def _noise_figure(runs: dict[str, Metrics]) -> Figure:
    figure, all_axes = panels(1, len(runs), height=2.4)
    for axes, (name, each) in zip(all_axes, runs.items(), strict=True):
        axes.stairs(each["real"], NOISE_EDGES, fill=True, color="0.8", label="real")
        axes.stairs(each["fake"], NOISE_EDGES, lw=1.4, label="generated")
        axes.set(title=name, xlabel="x(t + 1) − 0.8 x(t)", yticks=[])
    legend_below(figure, all_axes[0])
    return figure


def _sweep_figure(lab: Lab) -> Figure:
    runs = runs_with_mmd(lab)
    every_kl = [each["kl"] for each in runs.values()]
    figure, (by_scale, by_weight, by_ratio) = panels(1, 3, height=3)
    by_scale.loglog(SCALES, [runs[scale, WEIGHT]["kl"] for scale in SCALES], "o-", color="0.4")
    by_scale.set(title=f"Weight {WEIGHT}", xlabel="kernel scale", ylabel="KL")
    by_ratio.axvspan(*GOOD_RATIOS, color="0.92")
    by_ratio.loglog(
        *zip(*((r["ratio"], r["kl"]) for r in runs.values()), strict=True), "o", c="0.4"
    )
    for scale, weights in WEIGHTS.items():
        kl, ratio = ([runs[scale, weight][key] for weight in weights] for key in ("kl", "ratio"))
        by_weight.loglog(weights, kl, "o-", label=f"kernel {scale}")
        by_ratio.loglog(ratio, kl, "o-")
    for axes in (by_scale, by_weight, by_ratio):
        axes.axhline(run(lab, NARROW, 0)["kl"], color="k", ls=":", label="no MMD")
        axes.set_ylim(min(every_kl) / 1.5, max(every_kl) * 1.5)
    by_weight.set(title="Two kernels", xlabel="weight")
    by_ratio.set(title="Shaded: the paper's range", xlabel="loss ratio")
    legend_below(figure, by_weight)
    return figure
