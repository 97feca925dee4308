"""Joint scores and figures for many columns. The section's size does not grow with them."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.evaluation.panel_metrics import CrossCorrelationError
from tsgan_lab.evaluation.totals import is_additive
from tsgan_lab.inference.sums import summed_history
from tsgan_lab.report.density_fan import draw_density_fan
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import first_row_shown, legend_below, panels, short
from tsgan_lab.report.sections import SECTIONS
from tsgan_lab.report.verdict import percent, series_summed

_JOINT_SCORES = {
    "mse_standardised": "MSE of the mean path",
    "pae_standardised": "PAE",
    "cross_correlation_error": "correlation error: values",
    "surprise_correlation_error": "correlation error: surprises",
}
# The heat maps have a small backtest of their own, whose size these bound.
_MAP_CELLS = 100_000  # origins × steps × columns
_MIN_MAP_ORIGINS, _MAX_MAP_ORIGINS = 4, 60
_MAP_PATHS = 20
_NAMED_TICKS = 12  # column names on a map's axis
_MAX_LISTED = 10  # with more columns, the table lists only the best, the median and the worst


@SECTIONS.register("many_columns")
def many_columns(evidence: Evidence) -> Section | None:
    names = evidence.dataset.frame.columns
    if len(names) == 1:
        return None
    by_column = pd.DataFrame(
        evidence.horizon_scores("crps_standardised_by_column"), names, dtype=float
    )
    ranked = _ranked(evidence, by_column[evidence.name].to_numpy())
    picks = {"Best": ranked[0], "Typical": ranked[(len(ranked) - 1) // 2], "Worst": ranked[-1]}
    if len(ranked) < 3:
        del picks["Typical"]
    listed = ranked if len(ranked) <= _MAX_LISTED else [*ranked[:3], picks["Typical"], *ranked[-5:]]
    baselines = by_column.drop(columns=evidence.name)
    wins = {name: int((by_column[evidence.name] < crps).sum()) for name, crps in baselines.items()}
    tally = "".join(
        f" Its CRPS is below {name}'s in {count} of {len(names)}." for name, count in wins.items()
    )
    outcome = _outcome_for_maps(evidence)
    blocks: list[str | Figure | pd.DataFrame] = [
        *_totals(evidence),
        pd.DataFrame({title: evidence.horizon_scores(key) for key, title in _JOINT_SCORES.items()}),
        "Lower is better throughout. MSE and PAE are standardised. "
        "PAE says how lopsided the range of the paths is about the "
        "truth, and is 0 for any point forecast. A correlation error is the mean gap between real "
        "and generated correlations over pairs of columns. Surprises are what is left once the "
        "mean path is taken away. Few origins keep both errors above 0, even for a perfect model.",
        _fans(evidence, picks),
        "Paths from a typical origin, shaded by their density at each step.",
        by_column.iloc[listed].rename(index=short).rename_axis("standardised CRPS"),
        f"The columns from best to worst for {evidence.name}"
        f"{'' if len(listed) == len(ranked) else ': three best, the median, five worst'}.{tally}",
        _heat_maps(evidence, outcome),
        f"The maps use {_MAP_PATHS} paths from each of {len(outcome.truth)} origins, with the "
        "columns in the data's order.",
    ]
    chosen = {f"{label.lower()}_column": names[column] for label, column in picks.items()}
    return Section(f"All {len(names)} columns", blocks, chosen | {"columns_won": wins})


def _totals(evidence: Evidence) -> list[str | pd.DataFrame]:
    """A table of each model's scores on the total over the series, and how to read it."""
    totals = evidence.horizon_scores("totals")
    if totals[evidence.name] is None:  # a collection of one member
        return []
    rows = {
        model if len(by_value) == 1 else f"{short(value)}: {model}": {
            "CRPS": scores["crps"],
            "90 % band holds": percent(scores["coverage_90"]),
            "bias": percent(scores["bias"]),
        }
        for model, by_value in totals.items()
        for value, scores in by_value.items()
    }
    note = (
        f"The total at each step over {series_summed(evidence)}, in the data's units. A series "
        "with a gap is left out of both the real and the drawn total at that step. Its band is too "
        "narrow if the paths miss shocks that the series share."
    )
    if not is_additive(evidence.dataset):
        note += " These columns may differ in their units, so the verdict ignores their total."
    return [pd.DataFrame.from_dict(rows, orient="index").rename_axis("the total"), note]


def _ranked(evidence: Evidence, crps: np.ndarray) -> list[int]:
    """Columns from best to worst. Those that are constant or empty in the test are left out."""
    varies = (evidence.dataset.test.std() > 0).to_numpy()
    order = np.argsort(crps, kind="stable")
    return (order[varies[order]] if varies.any() else order).tolist()


def _fans(evidence: Evidence, picks: dict[str, int]) -> Figure:
    test, frame = evidence.test, evidence.dataset.frame
    by_origin = evidence.horizon_scores("crps_standardised_by_origin")[evidence.name]
    origin = int(test.origins[np.argsort(by_origin)[len(by_origin) // 2]])
    samples = evidence.predictor.draw(np.array([origin]), test.horizon, test.paths, test.seed)[:, 0]
    real = frame.iloc[first_row_shown(origin, test.horizon) : origin + test.horizon]

    figure, all_axes = panels(2, 2)
    # Of members with several values, the first. A series that has ended is left out.
    values = evidence.dataset.collection.values if evidence.dataset.collection else [""]
    summed = np.arange(0, frame.shape[1], len(values))
    summed = summed[real.iloc[-test.horizon :, summed].notna().any().to_numpy()]
    draw_density_fan(
        all_axes[0], samples[..., summed].sum(-1), summed_history(real.iloc[:, summed]).to_numpy()
    )
    which = f" of {short(values[0], 20)}" if len(values) > 1 else ""
    all_axes[0].set_title(f"Total{which}, from {frame.index[origin]}")
    for axes, (label, column) in zip(all_axes[1:], picks.items(), strict=False):
        draw_density_fan(axes, samples[..., column], real.iloc[:, column].to_numpy())
        axes.set_title(f"{label} column: {short(frame.columns[column], 36)}")
    all_axes[-1].set_visible(len(picks) == 3)
    legend_below(figure, all_axes[0])
    return figure


def _outcome_for_maps(evidence: Evidence) -> Outcome:
    test = evidence.test
    affordable = _MAP_CELLS // (test.horizon * evidence.dataset.frame.shape[1])
    origins = np.clip(affordable, _MIN_MAP_ORIGINS, _MAX_MAP_ORIGINS)
    every = slice(None, None, math.ceil(len(test.origins) / origins))
    samples = evidence.predictor.draw(test.origins[every], test.horizon, _MAP_PATHS, test.seed)
    return Outcome(samples, test.truth(every))


def _heat_maps(evidence: Evidence, outcome: Outcome) -> Figure:
    names = evidence.dataset.frame.columns
    figure, (by_step, real_axes, drawn_axes) = panels(1, 3, height=3.4)
    crps = np.nanmean(np.where(outcome.observed, outcome.crps, np.nan), 0) / evidence.dataset.scale
    extent = (0.5, len(crps) + 0.5, len(names) - 0.5, -0.5)
    top = np.nanquantile(crps, 0.99)  # one wild column must not wash out the rest
    image = by_step.imshow(crps.T, "viridis", aspect="auto", extent=extent, vmin=0, vmax=top)
    figure.colorbar(image, ax=by_step)
    by_step.set(title="Standardised CRPS", xlabel="steps ahead")

    metric = CrossCorrelationError(len(names), of_residuals=True)
    metric.update(outcome)
    square = (-0.5, len(names) - 0.5, *extent[2:])
    sides = {"Real": real_axes, "Generated": drawn_axes}
    for (side, axes), matrix in zip(sides.items(), metric.matrices().numpy(), strict=True):
        image = axes.imshow(matrix, "RdBu_r", aspect="auto", extent=square, vmin=-1, vmax=1)
        axes.set(title=f"{side} surprises: correlation", xticks=[], yticks=[])
    figure.colorbar(image, ax=drawn_axes)

    ticks = range(0, len(names), math.ceil(len(names) / _NAMED_TICKS))
    by_step.set_yticks(ticks, [short(names[tick], 16) for tick in ticks])
    by_step.grid(False)
    return figure
