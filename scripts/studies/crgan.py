"""CR-GAN on the three systems of Yeo, Li and Gifford 2022."""

import statistics
from functools import partial
from pathlib import Path

from lab import Lab, Metrics, cost, mean_sd, only_sections, pick, seconds_of, table, target

import tsgan_lab

SYSTEMS = {"mackey_glass": "Mackey-Glass", "lorenz": "Lorenz"}
# Each variant's override, and the paper's SAD on Mackey-Glass.
VARIANTS = {
    "Gaussian RNN": ("model=gaussian_rnn", 0.232),
    "CR-GAN": ("loss=crgan", 0.113),
    "M5": ("loss=crgan_m5", 0.028),
    "D5": ("loss=crgan_d5", 0.035),
}
LEAN = ("baselines=[]", "evaluation.one_step_origins=1000")


def write(lab: Lab) -> str:
    ar1 = ("model=crgan", "data=bigaussian_ar1")
    noise_only = (*LEAN, *only_sections("true_process={seed:0}"))
    with_mmd = lab.seeds("ar1", *ar1, seeds=[0]) + lab.seeds("ar1", *ar1, *noise_only, seeds=[1, 2])
    runs = {system: _on_system(lab, system) for system in SYSTEMS}
    without = lab.seeds("ar1_no_mmd", *ar1, *noise_only, "loss.mmd_weight=0")
    variants = [_variant_row(lab, name) for name in VARIANTS]
    sampling = lab.measure("time_sampling", partial(_sampling, lab.folder / "lorenz_0"))["seconds"]

    kl = "checks.true_process.noise_kl"
    mean_kl = _mean(with_mmd, f"{kl}.crgan")
    targets = [target("AR(1): KL of the noise", "≤ 0.005", f"{mean_kl:.4f}", mean_kl <= 0.005)]
    for system, (ours, rival) in runs.items():
        sad = _mean(ours, "test.crgan.horizon.coverage_sad")
        crps = _mean(ours, "test.crgan.horizon.crps_standardised")
        crps /= _mean(rival, "test.gaussian_rnn.horizon.crps_standardised")
        name = SYSTEMS[system]
        targets += [
            target(f"{name}: SAD", "≤ 0.05", f"{sad:.3f}", sad <= 0.05),
            target(f"{name}: CRPS over the Gaussian RNN's", "≤ 1", f"{crps:.3f}", crps <= 1),
        ]
    targets.append(target("1000 paths of 500 steps", "≤ 5 s", f"{sampling:.1f} s", sampling <= 5))
    noise = [
        ("`model=crgan`", mean_sd(with_mmd, f"{kl}.crgan", 4), "0.0011"),
        ("… `loss.mmd_weight=0`", mean_sd(without, f"{kl}.crgan", 4), "0.1425"),
        ("`gaussian_rnn`, seed 0", mean_sd(with_mmd[:1], f"{kl}.gaussian_rnn", 4), ""),
        ("The true process", mean_sd(with_mmd, f"{kl}.true_process", 4), ""),
    ]
    return f"""
`model=crgan` on 400,000 simulated rows of each system. With its three baselines and the report, a run
costs at most {cost([with_mmd[0], *(ours[0] for ours, _ in runs.values())])} (target: 600 s, 2 GB).

{table(targets)}

{table([dict(zip(("AR(1)", "KL of the noise", "The paper"), row, strict=True)) for row in noise])}

Free runs of 500 steps, 300 origins × 100 paths. Both models are calibrated where that helps.

{table([row for system, pair in runs.items() for row in _system_rows(system, *pair)])}

The paper's variants on Mackey-Glass at the laptop settings, seed 0, with `model.calibration=never`:

{table(variants)}
"""


def _on_system(lab: Lab, system: str) -> tuple[list[Metrics], list[Metrics]]:
    """Seed 0 of CR-GAN is the whole run that a user gets."""
    ours, lean = ("model=crgan", f"data={system}"), (*LEAN, *only_sections())
    return (
        lab.seeds(system, *ours, seeds=[0]) + lab.seeds(system, *ours, *lean, seeds=[1, 2]),
        lab.seeds(f"{system}_rnn", "model=gaussian_rnn", f"data={system}", *lean),
    )


def _mean(runs: list[Metrics], path: str) -> float:
    return statistics.mean(pick(run, path) for run in runs)


def _system_rows(system: str, ours: list[Metrics], rival: list[Metrics]) -> list[Metrics]:
    sources = {
        "`crgan`": (ours, "test.crgan.horizon"),
        "`gaussian_rnn`": (rival, "test.gaussian_rnn.horizon"),
        "`linear`, seed 0": (ours[:1], "test.linear.horizon"),
        "The true process, seed 0": (ours[:1], "checks.true_process"),
    }
    return [
        {
            "System": SYSTEMS[system],
            "Model": label,
            "CRPS": mean_sd(runs, f"{path}.crps", 4),
            "SAD": mean_sd(runs, f"{path}.coverage_sad"),
            "Its sampling error": f"{_mean(runs, f'{path}.coverage_sad_error'):.3f}",
        }
        for label, (runs, path) in sources.items()
    ]


def _variant_row(lab: Lab, name: str) -> Metrics:
    override, published = VARIANTS[name]
    model = [] if override.startswith("model=") else ["model=crgan"]
    settings = (*model, override, "data=mackey_glass", "model.calibration=never")
    run = lab.train(f"raw_{override.partition('=')[2]}", *settings, *LEAN, *only_sections())
    validation, test = (
        run[rows][run["run"]["model"]]["horizon"] for rows in ("validation", "test")
    )
    return {
        "Variant": name,
        "Validation CRPS": f"{validation['crps']:.4f}",
        "Validation SAD": f"{validation['coverage_sad']:.3f}",
        "Test CRPS": f"{test['crps']:.4f}",
        "Test SAD": f"{test['coverage_sad']:.3f}",
        "The paper's SAD": f"{published:.3f}",
    }


def _sampling(run: Path) -> Metrics:
    model = tsgan_lab.load(run)
    return {"seconds": seconds_of(lambda: model.forecast(horizon=500, paths=1000))}
