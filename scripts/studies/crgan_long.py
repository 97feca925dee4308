"""Mackey-Glass with the paper's networks: one long run of each model."""

from collections.abc import Sequence

import numpy as np
from lab import Lab, Metrics, only_sections, table
from matplotlib.figure import Figure
from trials import FEW_STEPS

from tsgan_lab.evaluation.outcome import LEVELS
from tsgan_lab.report.plots import legend_below, panels

STEPS, PRETRAINING_STEPS = 7500, 2000
# The loss ratio grows as the batch shrinks. So a fifth of the paper's batch gets a fifth of its
# weight of 200 on M5's term.
GAN = ("model=crgan_paper_full", f"trainer.max_steps={STEPS}", "loss.free_steps=40")
VARIANTS = {
    "CR-GAN": (*GAN, "loss=crgan_paper"),
    "Gaussian RNN": (
        "model=gaussian_rnn_paper_full",
        "loss=none",
        f"trainer.max_steps={STEPS + PRETRAINING_STEPS}",
    ),
    "D5": (*GAN, "loss=crgan_paper_d5"),
    "M5": (*GAN, "loss=crgan_paper_m5", "loss.multi_step_weight=40"),
}
# Every model keeps the weights with the best CRPS of free runs on rows set apart for that.
SHARED = (
    "experiment=crgan_mackey_glass",
    "data.source.length=610000",
    "data.split=[400000,50000,null]",
    "model.method.batch_size=20",
    "trainer.select=horizon",
    "trainer.validate_every=1500",
    "evaluation.paths=39",
    FEW_STEPS,
    "baselines=[]",
    *only_sections("training_curves={}"),
)


PAPER_COVERAGE = {
    "Gaussian RNN": (0.659, 0.760, 0.854, 0.936, 0.973),
    "CR-GAN": (0.634, 0.731, 0.825, 0.915, 0.958),
    "M5": (0.608, 0.702, 0.797, 0.892, 0.943),
    "D5": (0.599, 0.693, 0.791, 0.890, 0.942),
}
_STEPS_PER_POINT = 20  # of the horizon, averaged in the figure


def write(lab: Lab) -> str:
    found = scores(lab)
    rows = coverage_rows(found, PAPER_COVERAGE)
    for row in rows:
        row["Minutes"] = f"{_run(lab, row['Model'])['timings']['cpu_s'] / 60:.0f}"
    figure = lab.figure("crgan_mackey_glass", _figure(found), "Coverage by level and by step")
    return f"{table(rows)}\n\n{figure}"


def scores(lab: Lab) -> dict[str, Metrics]:
    """Each model's scores of free runs on the test rows."""
    return {name: next(iter(_run(lab, name)["test"].values()))["horizon"] for name in VARIANTS}


def _run(lab: Lab, name: str) -> Metrics:
    return lab.train(name.replace(" ", "_"), *SHARED, *VARIANTS[name])


def coverage_of(scored: Metrics) -> list[float]:
    return [scored[f"coverage_{round(100 * level)}"] for level in LEVELS]


def sad_of(coverage: Sequence[float]) -> float:
    return float(np.abs(np.subtract(coverage, LEVELS)).sum())


def coverage_rows(found: dict[str, Metrics], paper: dict[str, Sequence[float]]) -> list[Metrics]:
    """Coverage at each level and SAD, with the paper's in brackets."""
    rows = []
    for name, scored in found.items():
        row = {"Model": name}
        for level, ours, theirs in zip(LEVELS, coverage_of(scored), paper[name], strict=True):
            row[f"{100 * level:.0f} %"] = f"{ours:.3f} ({theirs:.3f})"
        row["SAD"] = f"{scored['coverage_sad']:.3f} ({sad_of(paper[name]):.3f})"
        row["Its sampling error"] = f"{scored['coverage_sad_error']:.3f}"
        rows.append(row | {"CRPS": f"{scored['crps']:.4f}"})
    return rows


def _figure(found: dict[str, Metrics]) -> Figure:
    figure, (by_level, by_step) = panels(1, 2, height=3.2)
    for name, scored in found.items():
        (line,) = by_level.plot(LEVELS, np.subtract(coverage_of(scored), LEVELS), "o-", label=name)
        by_level.plot(LEVELS, np.subtract(PAPER_COVERAGE[name], LEVELS), "--", c=line.get_color())
        held = np.array(scored["coverage_by_step"])[:, LEVELS.index(0.8)]
        held = held.reshape(-1, _STEPS_PER_POINT).mean(1)
        by_step.plot((np.arange(len(held)) + 0.5) * _STEPS_PER_POINT, held)
    by_level.axhline(0, color="k", ls=":")
    by_level.set(title="Coverage less its level; dashed, the paper's", xlabel="level")
    by_step.axhline(0.8, color="k", ls=":")
    by_step.set(title="Coverage of the 80 % band", xlabel="steps ahead")
    legend_below(figure, by_level)
    return figure
