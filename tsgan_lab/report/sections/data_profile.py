"""The data itself: a line chart, box plots by weekday, month and year, and a daily heat map."""

import calendar
import math

import pandas as pd
from matplotlib.figure import Figure

from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import panels, short
from tsgan_lab.report.sections import SECTIONS

# Limits that keep the figures legible and quick to draw.
_LINE_POINTS = 20_000  # a longer series is thinned to about this many
_MAX_BOXES = 12  # in one panel; the latest years are shown
_MIN_MAP_DAYS, _MAX_MAP_DAYS = 28, 8 * 366
_MAX_MONTH_TICKS = 10


@SECTIONS.register("data_profile")
def data_profile(evidence: Evidence) -> Section:
    dataset = evidence.dataset
    series = dataset.frame.iloc[:, evidence.lead_column]
    figure, (axes,) = panels(height=2.2)
    thinned = series.iloc[:: max(1, len(series) // _LINE_POINTS)]
    axes.plot(thinned.index, thinned, color=TRUTH_COLOUR, lw=0.3 if len(series) > 2000 else 0.8)
    ends = [min(end, len(series) - 1) for end in (dataset.train_end, dataset.validation_end)]
    axes.axvspan(*series.index[ends], color=MODEL_COLOUR, alpha=0.2, lw=0)
    axes.set_title(f"{short(str(series.name))}: training, validation (shaded) and test rows")
    gaps = f"{dataset.frame.isna().to_numpy().mean():.1%} of the values are gaps."
    section = Section("The data", [figure, gaps])
    if isinstance(series.index, pd.DatetimeIndex):
        series = series.dropna().tz_localize(None)
        section.blocks.append(_box_plots(series))
        daily = series.resample("D").mean()
        if len(daily) >= _MIN_MAP_DAYS and daily.notna().mean() > 0.5:
            section.blocks.append(_heat_map(daily.iloc[-_MAX_MAP_DAYS:]))
    return section


def _box_plots(series: pd.Series) -> Figure:
    index = series.index
    groups = {
        "By weekday": (index.day_of_week, lambda day: calendar.day_abbr[day]),
        "By month": (index.month, lambda month: calendar.month_abbr[month][0]),
        "By year": (index.year, str),
    }
    figure, all_axes = panels(1, 3, height=2.4)
    for axes, (title, (keys, label)) in zip(all_axes, groups.items(), strict=True):
        boxes = list(series.groupby(keys))[-_MAX_BOXES:]
        axes.boxplot(
            [values.to_numpy() for _, values in boxes],
            tick_labels=[label(key) for key, _ in boxes],
            flierprops={"marker": ".", "markersize": 1},
        )
        axes.set_title(title)
    if index.year.nunique() > 6:
        all_axes[2].tick_params("x", labelrotation=90)
    return figure


def _heat_map(daily: pd.Series) -> Figure:
    months = daily.index.strftime("%Y-%m")
    table = daily.set_axis([daily.index.day, months]).unstack()
    figure, (axes,) = panels(height=2.8)
    extent = (-0.5, table.shape[1] - 0.5, table.index[-1] + 0.5, table.index[0] - 0.5)
    figure.colorbar(axes.imshow(table, aspect="auto", interpolation="nearest", extent=extent))
    ticks = range(0, table.shape[1], math.ceil(table.shape[1] / _MAX_MONTH_TICKS))
    axes.set_xticks(ticks, table.columns[ticks])
    axes.set(title="Daily mean", ylabel="day of the month")
    axes.grid(False)
    return figure
