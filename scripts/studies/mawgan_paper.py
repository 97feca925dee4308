"""MaWGAN from random weights on the paper's AR(3) study."""

from lab import Lab, Metrics, mean_sd, table
from trials import FEW_STEPS, UNWATCHED, training_time, trials

# Fits are independent, so two of the seven levels can be run alone.
TWO_LEVELS = ("experiment=mawgan_ar3", "data.source.copies=2", "data.missing=[0.0,0.4]")
ROWS = {
    "missing_0": "No gaps",
    "missing_40": "40 % missing",
    "fitted_ar": "Fitted AR(3)",
    "true": "True process",
}
SCORES = {
    "Likeness": ("likeness", 3),
    "Coefficient score, median": ("median_coefficient_score", 4),
    "Its mean": ("coefficient_score", 4),
    "Nearest window": ("nearest_window", 3),
    "Share blown up": ("blew_up", 3),
    "Share died out": ("died_out", 3),
}


def write(lab: Lab) -> str:
    lean = UNWATCHED, FEW_STEPS, "evaluation.origins=2"
    runs = trials(lab, "two_levels", *TWO_LEVELS, *lean, sections=["ar3_study"])
    return f"""
`{" ".join(TWO_LEVELS)}`: all 30 series, with 100 synthetic
series each; mean ± sd over {len(runs)} seeds. The 60 fits train in {training_time(runs)}.

{table([_row(runs, key) for key in ROWS])}
"""


def _row(runs: list[Metrics], key: str) -> Metrics:
    return {"": ROWS[key]} | {
        title: mean_sd(runs, f"checks.ar3_study.{key}.{score}", digits)
        for title, (score, digits) in SCORES.items()
    }
