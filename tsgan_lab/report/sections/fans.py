"""Fan charts of four test forecasts against the truth, and CRPS by lead time."""

import numpy as np

from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import fan_grid, panels
from tsgan_lab.report.sections import SECTIONS
from tsgan_lab.report.verdict import moment


@SECTIONS.register("fans")
def fans(evidence: Evidence) -> Section:
    test, index = evidence.test, evidence.dataset.frame.index
    ranked = np.argsort(evidence.horizon_scores("crps_standardised_by_origin")[evidence.name])
    chosen = {
        "Typical": ranked[len(ranked) // 2],
        "Latest": -1,
        "Best": ranked[0],
        "Worst": ranked[-1],
    }
    origins = {label: int(test.origins[place]) for label, place in chosen.items()}
    picks = [
        (f"{label}: from {moment(index[origin])}", origin, evidence.lead_column)
        for label, origin in origins.items()
    ]
    section = Section(
        "Forecasts against what happened",
        ["Free-running paths, picked by their CRPS.", fan_grid(evidence.predictor, test, picks)],
    )
    if test.horizon > 1:
        figure, (axes,) = panels(height=2.4)
        for name, crps in evidence.horizon_scores("crps_by_step").items():
            axes.plot(np.arange(1, test.horizon + 1), crps, label=name)
        axes.set(title="Error by lead time", xlabel="steps ahead", ylabel="CRPS", ylim=(0, None))
        axes.legend()
        section.blocks.append(figure)
    return section
