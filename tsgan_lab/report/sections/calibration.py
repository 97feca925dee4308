"""The coverage of the prediction intervals, by level and by lead time."""

import numpy as np
import pandas as pd

from tsgan_lab.evaluation.outcome import LEVELS
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import legend_below, panels
from tsgan_lab.report.sections import SECTIONS


@SECTIONS.register("calibration")
def calibration(evidence: Evidence) -> Section | None:
    if evidence.model.sampler.point_forecast:
        return None
    scores = {name: each["horizon"] for name, each in evidence.scores.items()}
    if "test_before" in evidence.calibration:
        scores[f"{evidence.name} before calibration"] = evidence.calibration["test_before"]
    figure, (by_level, by_step) = panels(1, 2, height=3.2)
    by_level.plot([0.55, 1], [0.55, 1], "k:", label="perfect")
    by_step.axhline(0.9, color="k", ls=":")
    rows = {}
    for name, each in scores.items():
        coverage = {f"{level:.0%}": each[f"coverage_{round(100 * level)}"] for level in LEVELS}
        (line,) = by_level.plot(LEVELS, list(coverage.values()), "o-", ms=3, label=name)
        at_90 = np.array(each["coverage_by_step"])[:, LEVELS.index(0.9)]
        by_step.plot(np.arange(1, len(at_90) + 1), at_90, ".-", ms=2, lw=1, color=line.get_color())
        sad = {"SAD": each["coverage_sad"], "its sampling error": each["coverage_sad_error"]}
        rows[name] = {k: round(v, 3) for k, v in (coverage | sad).items()} | {"CRPS": each["crps"]}
    by_level.set(title="Claimed against real coverage", xlabel="band", ylabel="share inside")
    by_step.set(title="The 90 % band by lead time", xlabel="steps ahead", ylabel="share inside")
    legend_below(figure, by_level)
    table = pd.DataFrame.from_dict(rows, orient="index")
    note = (
        "A band that ignores the history can cover perfectly too, so read SAD beside CRPS. "
        "Its sampling error is the SAD that a perfect model would show on these origins."
    )
    return Section("Calibration", [_describe_calibration(evidence), figure, table, note])


def _describe_calibration(evidence: Evidence) -> str:
    spread, facts = evidence.model.spread, evidence.calibration
    trial = ""
    if "coverage_sad_before" in facts:
        moved = "would have moved" if spread is None else "moved"
        trial = (
            f" On held-out validation origins, calibration {moved} SAD from "
            f"{facts['coverage_sad_before']:.2f} to {facts['coverage_sad_after']:.2f}, and CRPS by "
            f"{100 * (facts['crps_after_over_before'] - 1):+z.1f} %."
        )
    if spread is None:
        return f"The paths are as the model draws them, without calibration.{trial}"
    return (
        f"The spread of the paths is scaled by {spread.min():.2f} to {spread.max():.2f}, by lead "
        f"time, as fitted on the validation rows.{trial}"
    )
