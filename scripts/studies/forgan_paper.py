"""ForGAN's own networks and loss on the SMARD load, one step ahead."""

from lab import Lab, Metrics, mean_sd, table
from trials import UNWATCHED, training_time, trials

# Training does not read the horizon.
ONE_STEP = ("data.horizon=1", "evaluation.stride=1", UNWATCHED)
EXPERIMENTS = ("forgan_smard", "forgan_smard_increments")
SCORES = {
    "CRPS": ("crps", 1),
    "90 % coverage": ("coverage_90", 2),
    "RMSE per draw": ("rmse_per_draw.mean", 0),
    "MAE per draw": ("mae_per_draw.mean", 0),
    "MAPE per draw, %": ("mape_per_draw.mean", 2),
    "Histogram KL": ("histogram_kl", 4),
}


def write(lab: Lab) -> str:
    return table([_row(lab, name) for name in EXPERIMENTS])


def runs_of(lab: Lab, name: str) -> list[Metrics]:
    return trials(lab, name, f"experiment={name}", *ONE_STEP, keep=True)


def _row(lab: Lab, name: str) -> Metrics:
    runs = runs_of(lab, name)
    return {
        "`experiment=`": f"`{name}`",
        **{title: mean_sd(runs, f"test.one_step.{key}", n) for title, (key, n) in SCORES.items()},
        "Training": training_time(runs),
    }
