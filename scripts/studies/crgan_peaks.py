"""`model=crgan` on an AR(1) with each of ten two-peaked noises, drawn at random."""

import statistics
from functools import partial

import numpy as np
from lab import Lab, Metrics, table
from matplotlib.figure import Figure
from studies.crgan import ROWS, real_and_recovered

from tsgan_lab.report.noise import binned_kl
from tsgan_lab.report.plots import panels

MIXTURES = 10
EDGES = np.linspace(-4, 4, 161)  # bins of 0.05, out to nine sds of the noise
_MIXTURE_SEED = 2022


def write(lab: Lab) -> str:
    runs = [lab.measure(f"mixture_{n}", partial(_recover, n)) for n in range(MIXTURES)]
    kl = [run["kl"] for run in runs]
    row = {"Mixtures": MIXTURES, "Mean KL": f"{statistics.mean(kl):.4f}", "Worst": f"{max(kl):.4f}"}
    figure = lab.figure("crgan_peaks", _figure(runs), "Real and recovered noise of ten mixtures")
    return f"{table([row])}\n\n{figure}"


def _recover(number: int) -> Metrics:
    """The larger peak is N(0, 1), before the noise is scaled."""
    rng = np.random.default_rng([_MIXTURE_SEED, number])
    weight, sd = np.exp(rng.uniform(np.log([0.03, 0.5]), np.log([0.5, 2])))
    centre = rng.choice([-1, 1]) * rng.uniform(3, 12)
    size = 3 * ROWS
    noise = np.where(rng.random(size) < weight, rng.normal(centre, sd, size), rng.normal(size=size))
    real, fake = real_and_recovered(noise, seed=number)
    return {
        "kl": binned_kl(real, fake, EDGES),
        "weight": weight,
        "real": np.histogram(real, EDGES, density=True)[0].tolist(),
        "fake": np.histogram(fake, EDGES, density=True)[0].tolist(),
    }


def _figure(runs: list[Metrics]) -> Figure:
    figure, all_axes = panels(2, MIXTURES // 2, height=1.9)
    for axes, run in zip(all_axes, sorted(runs, key=lambda run: run["weight"]), strict=True):
        axes.stairs(run["real"], EDGES, fill=True, color="0.8")
        axes.stairs(run["fake"], EDGES)
        used = EDGES[:-1][np.array(run["real"]) > 1e-3]
        axes.set(xlim=(used[0] - 0.1, used[-1] + 0.15), yticks=[])
        axes.set_title(f"{100 * run['weight']:.0f} %: KL {run['kl']:.4f}", fontsize="medium")
    return figure
