"""The report on a panel's synthetic members."""

import math
from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsgan_lab.data.members.schema import Schema
from tsgan_lab.evaluation.sharing.members import MemberAudit
from tsgan_lab.inference.fan import style
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.plots import ACCENT_COLOUR, legend_below, panels, short
from tsgan_lab.report.realism.words import PASSING, giveaway_table, grade
from tsgan_lab.report.sharing import sharing_sections
from tsgan_lab.report.verdict import percent

_COLOURS = {"real": "0.35", "synthetic": ACCENT_COLOUR}
# How many are drawn or listed; more would not be readable.
_MEMBERS_SHOWN, _PATHS_SHOWN, _COLUMNS_SHOWN, _LEVELS_SHOWN, _RULES_SHOWN = 25, 4, 24, 12, 40


def member_sections(
    audit: MemberAudit, whose: str, method: str, target: str | None
) -> dict[str, Section]:
    """By their keys under `checks`. `method` says where the three sides come from."""
    with style():
        return {"members": _realism(audit, whose)} | sharing_sections(audit.sides, method, target)


def rules_section(schema: Schema) -> Section:
    rules = schema.described_rules()
    more = f" There are {len(rules) - _RULES_SHOWN} more." if len(rules) > _RULES_SHOWN else ""
    text = f"Every real member keeps these rules, and so does every synthetic one.{more}"
    table = pd.DataFrame(index=pd.Index(rules[:_RULES_SHOWN], name="Rule"))
    return Section("Rules", [text, table] if rules else [])


def _realism(audit: MemberAudit, whose: str) -> Section:
    score, giveaways = audit.classifier.score, audit.classifier.giveaways
    beside = ""
    if math.isfinite(audit.real_score):
        beside = f" (real against real: {percent(0.5 + audit.real_score)})"
    verdict = [
        f"The members of {whose} {grade(score)}: boosted trees call {percent(0.5 + score)} of "
        f"members right, where a guess gets 50 %{beside}."
    ]
    if score > PASSING:
        clues = ", and then ".join(giveaway.clue for giveaway in giveaways[:2])
        verdict.append(f"What gives them away most is {clues}.")
    blocks: list[str | Figure | pd.DataFrame] = [
        "The judge is LightGBM, on summaries of each member, with as many real members as "
        "synthetic ones. These gave them away most, by their share of its gain. Each cell has the "
        "median, and in brackets the middle 80 %. Near a score of 50 % they are only chance.",
        giveaway_table(giveaways),
        *filter(None, [_paths(audit)]),
        _distributions(audit),
    ]
    if audit.impossible:
        verdict.append(
            f"{percent(audit.impossible)} of them could not exist. Most often they break the rule: "
            f"{next(iter(audit.broken))}."
        )
        shares = pd.Series(audit.broken)[:_RULES_SHOWN].rename_axis(
            "Rule that all real members keep"
        )
        blocks.append(shares.map(percent).to_frame("broken by"))
    metrics = {
        "tree_score": {"synthetic": score, "real": audit.real_score},
        "giveaways": [asdict(giveaway) for giveaway in giveaways],
        "impossible": audit.impossible,
        "broken_rules": audit.broken,
    }
    return Section("Realism", blocks, metrics, verdict=verdict)


def _paths(audit: MemberAudit) -> Figure | None:
    """Some members of each side, against their time or else their rows."""
    schema, layout = audit.schema, audit.schema.layout
    cells = {
        schema.columns[cell].name: cell for cell in layout.current if schema.columns[cell].scale
    }
    time = layout.row if schema.time is None else cells.pop(schema.time, layout.row)
    shown = list(cells.items())[:_PATHS_SHOWN]
    if not shown:
        return None
    figure, all_axes = panels(len(shown), 2, height=2.0)
    for (name, cell), *pair in zip(shown, all_axes[::2], all_axes[1::2], strict=True):
        pair[1].sharey(pair[0])
        for axes, (side, rows) in zip(pair, audit.cells.items(), strict=True):
            members = layout.members(rows)
            for member in range(_MEMBERS_SHOWN):
                own = rows[(members == member) & ~np.isnan(rows[:, cell])]
                x, y = (_readable(schema, each, own[:, each]) for each in (time, cell))
                axes.plot(x, y, color=_COLOURS[side], lw=0.8, alpha=0.7)
            axes.set_title(f"{short(str(name))}: {side}")
    return figure


def _distributions(audit: MemberAudit) -> Figure:
    schema, layout = audit.schema, audit.schema.layout
    cells = [*layout.static, *layout.current][:_COLUMNS_SHOWN]
    figure, all_axes = panels(math.ceil(len(cells) / 4), 4, height=1.9)
    for axes in all_axes[len(cells) :]:
        axes.set_visible(False)
    for axes, cell in zip(all_axes, cells, strict=False):
        column = schema.columns[cell]
        axes.set_title(short("rows of a member" if cell == layout.length else str(column.name), 26))
        for shift, (side, rows) in zip((-0.2, 0.2), audit.cells.items(), strict=True):
            values = rows[(rows[:, layout.row] == 0) | (cell in layout.current), cell]
            if column.levels is not None:
                levels = np.sort(column.levels[:_LEVELS_SHOWN])
                shares, places = (values[:, None] == levels).mean(0), np.arange(len(levels))
                axes.barh(places + shift, shares, 0.4, color=_COLOURS[side], label=side)
                labels = [short(str(label), 14) for label in column.type.decode(levels)]
                axes.set_yticks(places, labels, fontsize=7)
            else:
                values = np.sort(values[~np.isnan(values)])
                shares = np.linspace(0, 1, len(values))
                axes.step(_readable(schema, cell, values), shares, color=_COLOURS[side], label=side)
                axes.tick_params("x", labelsize=7, labelrotation=30 * column.type.is_date)
    legend_below(figure, all_axes[0])
    return figure


def _readable(schema: Schema, cell: int, values: np.ndarray) -> np.ndarray:
    return values.astype("datetime64[s]") if schema.columns[cell].type.is_date else values
