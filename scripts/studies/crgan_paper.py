"""CR-GAN's own generator and losses: what the marginal MMD and the multi-step terms buy."""

from functools import partial

from lab import SEEDS, Lab, Metrics, mean_sd, table
from trials import UNWATCHED, prepared

from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.report.noise import binned_kl
from tsgan_lab.report.sections.true_process import NOISE_EDGES, recovered_noise
from tsgan_lab.running import fitting

SYSTEMS = {"crgan_mackey_glass": ("Mackey-Glass", SEEDS), "crgan_lorenz": ("Lorenz", SEEDS[:1])}
# Each variant's overrides, and the paper's SAD on the two systems.
VARIANTS = {
    "Gaussian RNN": ("model=gaussian_rnn_paper loss=none", "0.232", "0.155"),
    "CR-GAN": ("loss=crgan_paper", "0.113", "0.033"),
    "M1": ("loss=crgan_paper_m1", "0.161", ""),
    "D1": ("loss=crgan_paper_d1", "0.047", "0.013"),
    "M5": ("loss=crgan_paper_m5", "0.028", "0.087"),
    "D5": ("loss=crgan_paper_d5", "0.035", "0.010"),
    "M10": ("loss=crgan_paper_m10", "0.041", ""),
    "D10": ("loss=crgan_paper_d10", "0.072", ""),
}
LEAN = ("evaluation.origins=150", "evaluation.paths=39")


def write(lab: Lab) -> str:
    variants = [_variant_row(lab, name) for name in VARIANTS]
    noise = [
        _noise_row(lab, "ar1", "0.0011"),
        _noise_row(lab, "ar1_no_mmd", "0.1425", "loss.mmd_weight=0"),
    ]
    return f"""
{table(noise)}

Free runs of 500 steps from 150 origins, 39 paths each, without calibration or feedback.

{table(variants)}
"""


def noise_kl(*overrides: str) -> Metrics:
    setup = prepared("experiment=crgan_ar1", *overrides)
    predictor = fitting.train(setup).fitted.on(setup.dataset)
    noises = recovered_noise(predictor, setup.dataset, setup.settings.seed)
    return {"kl": binned_kl(*noises, NOISE_EDGES)}


def free_runs(*overrides: str) -> Metrics:
    setup = prepared(*overrides, *LEAN, UNWATCHED)
    dataset, evaluation = setup.dataset, setup.settings.evaluation
    origins = evaluation.test_origins(dataset, dataset.horizon)
    backtest = Backtest(dataset, origins, dataset.horizon, evaluation.paths, setup.settings.seed)
    return backtest.brief(fitting.train(setup).fitted.on(dataset))


def _noise_row(lab: Lab, name: str, published: str, *overrides: str) -> Metrics:
    runs = [
        lab.measure(f"{name}_{seed}", partial(noise_kl, *overrides, f"seed={seed}"))
        for seed in SEEDS
    ]
    return {
        "AR(1)": f"`{' '.join(['experiment=crgan_ar1', *overrides])}`",
        "KL of the recovered noise": mean_sd(runs, "kl", 4),
        "The paper": published,
    }


def _variant_row(lab: Lab, name: str) -> Metrics:
    overrides, *published = VARIANTS[name]
    row = {"Variant": name}
    for (experiment, (system, seeds)), theirs in zip(SYSTEMS.items(), published, strict=True):
        measure = partial(free_runs, f"experiment={experiment}", *overrides.split())
        job = f"{experiment}_{name.replace(' ', '_')}"
        runs = [lab.measure(f"{job}_{seed}", partial(measure, f"seed={seed}")) for seed in seeds]
        row |= {
            f"{system}: SAD": mean_sd(runs, "coverage_sad"),
            f"{system}: CRPS": mean_sd(runs, "crps"),
            f"{system}: the paper's SAD": theirs,
        }
    return row
