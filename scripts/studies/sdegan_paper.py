"""SDE-GAN from random weights, beside its rival and the paper's table."""

from lab import Lab, Metrics, mean_sd, table
from trials import FEW_STEPS, UNWATCHED, training_time, trials

BROWNIAN = "experiment=sdegan_sud"
RUNS = {
    "brownian": (BROWNIAN,),
    "fractional": ("experiment=sdegan_sud_fbm",),
}
ONE_SEED = {
    "latent_ode": (BROWNIAN, "model=latent_ode"),
    "leak": ("experiment=sdegan_sud_leak",),
}
PAPER = {"Brownian": ("0.104", "3.31", "13.4"), "fractional": ("0.109", "3.07", "14.3")}
PER_DRAW = "MAPE of logs per draw, %"


def write(lab: Lab) -> str:
    rows = [_row(lab, name, (0, 1, 2), overrides) for name, overrides in RUNS.items()]
    rows += [_row(lab, name, (0,), overrides) for name, overrides in ONE_SEED.items()]
    rows += [
        {"Run": f"The paper, {name}", **dict(zip(("MMD", "DTW", PER_DRAW), cells, strict=True))}
        for name, cells in PAPER.items()
    ]
    return table(rows)


def _row(lab: Lab, name: str, seeds: tuple[int, ...], overrides: tuple[str, ...]) -> Metrics:
    runs = trials(
        lab, name, *overrides, UNWATCHED, FEW_STEPS, sections=["residual_paths"], seeds=seeds
    )
    checks = f"checks.residual_paths.{'latent_ode' if 'latent_ode' in name else 'sdegan'}"
    return {
        "Run": f"`{' '.join(overrides)}`",
        "MMD": mean_sd(runs, f"{checks}.mmd"),
        "DTW": mean_sd(runs, f"{checks}.dtw", 2),
        PER_DRAW: mean_sd(runs, f"{checks}.log_mape_per_draw", 1),
        "90 % coverage": mean_sd(runs, "test.horizon.coverage_90", 2),
        "CRPS": mean_sd(runs, "test.horizon.crps", 0),
        "Seeds": len(runs),
        "Training": training_time(runs),
    }
