"""How well the paths predict each horizon's extremes, total, steepest ramp and level crossing."""

import numpy as np
import pandas as pd

from tsgan_lab.evaluation.backtest import crossing_level
from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR
from tsgan_lab.inference.questions import QUESTIONS
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import panels
from tsgan_lab.report.sections import SECTIONS
from tsgan_lab.report.verdict import moment, number, percent

_LABELS = {
    "peak": "Peak",
    "peak_step": "Step of the peak",
    "minimum": "Minimum",
    "spread": "Spread (peak less minimum)",
    "total": "Total",
    "steepest_ramp": "Steepest ramp",
}
_HISTOGRAM_BINS = 20


@SECTIONS.register("questions")
def questions(evidence: Evidence) -> Section | None:
    answers = evidence.horizon_scores("questions")
    own = answers[evidence.name]
    if own is None or pd.isna(own["peak"]["real"]):
        return None
    rows = {
        label: {
            "real mean": own[key]["real"],
            "generated mean": own[key]["generated"],
            "90 % band holds": percent(own[key]["coverage_90"]),
            **{f"CRPS, {name}": each[key]["crps"] for name, each in answers.items()},
        }
        for key, label in _LABELS.items()
    }
    levels = crossing_level(evidence.dataset)
    level = f" ({number(levels[0])})" if len(levels) == 1 else ""
    briers = ", ".join(f"{name} {each['crossing']['brier']:.3f}" for name, each in answers.items())
    crossing = (
        f"The series rose above its 90th training percentile{level} in "
        f"{percent(own['crossing']['real'])} of the horizons; the model gave that a mean chance of "
        f"{percent(own['crossing']['generated'])}. Brier scores, lower is better: {briers}."
    )
    test, column = evidence.test, evidence.lead_column
    truths = test.truth()
    complete = np.flatnonzero(~np.isnan(truths[..., column]).any(1))
    shown = complete[-1] if len(complete) else -1
    origins, truth = test.origins[[shown]], truths[shown]
    samples = evidence.predictor.draw(origins, test.horizon, test.paths, test.seed)[:, 0]
    figure, all_axes = panels(2, len(_LABELS) // 2, height=1.8)
    for axes, (key, label) in zip(all_axes, _LABELS.items(), strict=True):
        drawn = pd.Series(QUESTIONS[key](samples)[:, column], dtype=float)
        drawn = drawn[drawn.abs() < float("inf")].astype("float32")
        if drawn.nunique() > 1:
            axes.hist(drawn.astype(float), _HISTOGRAM_BINS, color=MODEL_COLOUR, alpha=0.6)
        else:
            axes.vlines(drawn[:1], 0, 1, color=MODEL_COLOUR)
        if len(complete):
            axes.axvline(QUESTIONS[key](truth)[column], color=TRUTH_COLOUR)
        axes.set(title=label, yticks=[])
        axes.locator_params("x", nbins=3)
    start = moment(evidence.dataset.frame.index[origins[0]])
    latest = f"The answers of the forecast from {start}; a black line is what happened."
    table = pd.DataFrame.from_dict(rows, orient="index")
    return Section("Peaks, totals and ramps", [table, crossing, latest, figure])
