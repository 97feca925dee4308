"""The losses and validation scores over the course of training."""

import pandas as pd

from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import panels
from tsgan_lab.report.sections import SECTIONS


@SECTIONS.register("training_curves")
def training_curves(evidence: Evidence) -> Section | None:
    curves = {tag: pd.Series(dict(points)) for tag, points in evidence.curves.items()}
    if not curves:
        return None
    losses = {tag.removesuffix("/loss"): c for tag, c in curves.items() if tag.endswith("/loss")}
    groups = {"Losses": losses}
    if "generator/adversarial" in curves and "critic" in losses:
        # Korn and Ramadani's check: at equilibrium the two objectives cancel.
        balance = (curves["generator/adversarial"] - losses["critic"] / 2).dropna()
        groups["Sum of the two objectives"] = {"generator's − ½ critic's": balance}
    if "validation/crps" in curves:
        groups["Validation CRPS"] = {"CRPS": curves["validation/crps"]}
        groups["Spread over error (1 is honest)"] = {
            "ratio": curves["validation/spread_over_error"]
        }
    if "validation/realism" in curves:
        groups["The judge's edge on held-out windows"] = {"edge": curves["validation/realism"]}
    figure, all_axes = panels(1, len(groups), height=2.5)
    for axes, (title, lines) in zip(all_axes, groups.items(), strict=True):
        for label, curve in lines.items():
            axes.plot(curve.index, curve, ".-", ms=2, lw=1, label=label)
        axes.set(title=title, xlabel="generator updates")
    all_axes[0].legend()
    note = (
        "The sum is the generator's adversarial loss less half the critic's loss. With the "
        "non-saturating loss it settles at zero when the critic can only guess."
    )
    return Section(
        "Training", [figure, note] if "Sum of the two objectives" in groups else [figure]
    )
