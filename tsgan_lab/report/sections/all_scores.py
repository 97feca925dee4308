"""Every score of every model."""

import pandas as pd

from tsgan_lab.evaluation.backtest import Scores
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.sections import SECTIONS
from tsgan_lab.report.verdict import number

_LABELS = {
    "crps": "CRPS",
    "crps_standardised": "CRPS, standardised",
    "crps_of_sum": "CRPS of the sum over columns",
    "energy": "Energy score",
    "variogram": "Variogram score",
    "pinball": "Pinball loss",
    "width_90": "Width of the 90 % band",
    "spread_over_error": "Spread over error",
    "rmse": "RMSE of the mean path",
    "mae": "MAE of the mean path",
    "mape": "MAPE of the mean path, %",
    "rmse_per_draw": "RMSE per draw",
    "mae_per_draw": "MAE per draw",
    "mape_per_draw": "MAPE per draw, %",
    "histogram_kl": "Histogram KL",
}


@SECTIONS.register("all_scores")
def all_scores(evidence: Evidence) -> Section:
    kinds = {"one_step": "One step, given true history"}
    if evidence.test.horizon > 1:
        kinds = {"horizon": f"{evidence.test.horizon} steps, running freely", **kinds}
    section = Section("All scores")
    for kind, heading in kinds.items():
        columns = {name: _column(scores[kind]) for name, scores in evidence.scores.items()}
        section.blocks.append(pd.DataFrame(columns).rename_axis(heading))
    section.blocks.append(
        "Errors per draw (mean ± sd over the draws) reward a collapsed generator, and a shuffled "
        "copy of the test rows has a histogram KL of zero. Choose between models on CRPS."
    )
    return section


def _column(scores: Scores) -> dict[str, str]:
    def cell(value: float | dict[str, float]) -> str:
        if isinstance(value, dict):
            return f"{number(value['mean'])} ± {number(value['sd'])}"
        return number(value)

    return {label: cell(scores[key]) for key, label in _LABELS.items() if key in scores}
