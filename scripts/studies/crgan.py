"""`model=crgan` on the three systems of Yeo, Li and Gifford 2022, and on noises that they lack."""

from functools import partial

import numpy as np
import pandas as pd
from lab import Lab, Metrics, mean_sd, table
from scipy.signal import lfilter
from trials import FEW_STEPS, mean, trials

import tsgan_lab
from tsgan_lab.data.sources.bigaussian_ar1 import COEFFICIENT, NOISE_SD
from tsgan_lab.report.noise import binned_kl

SYSTEMS = {"mackey_glass": "Mackey-Glass", "lorenz": "Lorenz"}
ROWS, EDGES = 100_000, np.linspace(-2, 2, 81)
# The weights, centres and sds of a mix of normals, before it is scaled.
MIXES = {"three-peaked": ([0.25, 0.5, 0.25], [-0.6, 0.0, 0.6], [0.1, 0.1, 0.1])}
SEEDS = (0,)


def write(lab: Lab) -> str:
    noises = {
        name: [lab.measure(f"{name}_{seed}", partial(noise_kl, name, seed)) for seed in SEEDS]
        for name in (*MIXES, "skewed")
    }
    rows = [{"Noise": name, "KL": mean_sd(runs, "kl", 4)} for name, runs in noises.items()]
    ar1 = "model=crgan", "data=bigaussian_ar1", FEW_STEPS
    runs = trials(lab, "ar1", *ar1, sections=["true_process"], seeds=SEEDS)
    kl = mean_sd(runs, "checks.true_process.noise_kl.crgan", 4)
    return f"""
{table([{"Noise": "two equal peaks, `data=bigaussian_ar1`", "KL": kl}, *rows])}

Free runs of 500 steps from 300 origins, 39 paths each:

{table([_system_row(lab, system) for system in SYSTEMS])}
"""


def noise_kl(name: str, seed: int) -> Metrics:
    """Of an AR(1) with this noise: fresh noise against that recovered from free runs."""
    rng = np.random.default_rng(seed)
    if name in MIXES:
        weights, centres, sds = map(np.array, MIXES[name])
        peaks = rng.choice(len(weights), 3 * ROWS, p=weights)
        noise = rng.normal(centres[peaks], sds[peaks])
    else:
        noise = rng.gamma(2.0, size=3 * ROWS)
    return {"kl": binned_kl(*real_and_recovered(noise, seed), EDGES)}


def real_and_recovered(noise: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit an AR(1) driven by the first `ROWS` of `noise`. Return the rest, and the free runs'."""
    noise = NOISE_SD * (noise - noise.mean()) / noise.std()
    series = pd.Series(lfilter([1], [1, -COEFFICIENT], noise[:ROWS]))
    runs = tsgan_lab.fit(series, "crgan", 20, seed).simulate(200, 1000, seed).samples[..., 0]
    recovered = runs[:, 1:] - COEFFICIENT * runs[:, :-1]
    return noise[ROWS:], recovered.ravel()


def _system_row(lab: Lab, system: str) -> Metrics:
    overrides = "model=crgan", f"data={system}", "evaluation.paths=39", FEW_STEPS
    runs = trials(lab, system, *overrides, seeds=SEEDS)
    return {
        "System": SYSTEMS[system],
        "CRPS": mean_sd(runs, "test.horizon.crps", 4),
        "SAD": mean_sd(runs, "test.horizon.coverage_sad"),
        "Its sampling error": f"{mean(runs, 'test.horizon.coverage_sad_error'):.3f}",
    }
