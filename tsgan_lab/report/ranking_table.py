"""What `compare` shows of a ranking: a table of numbers, a formatted table, and a conclusion."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.evaluation.ranking import Contest, Entry, Gap, differing_settings
from tsgan_lab.report.verdict import number, percent

LEGEND = (
    "CRPS is the mean ± sd over seeds, and lower is better. Rows are ranked on validation alone. "
    "The gap is how much higher a row's test CRPS is than the first row's, "
    "on the same origins. Its 95 % interval allows for the origins and, where there are several, "
    "the seeds. Seconds are those of one run: its training, and all of it."
)


def title(contest: Contest) -> str:
    """The data, horizon and origins that the contest's runs share."""
    data, origins = contest.example["data"], contest.example["origins"]
    name = f"{'simulated ' if data['simulated'] else ''}{contest.example['run']['data']}"
    if "members" in data:
        return f"{name} ({data['fingerprint'][:8]}), {data['members']:,} members"
    unit = ", standardised" if _crps_key(contest) != "crps" else ""
    return (
        f"{name} ({data['fingerprint'][:8]}), horizon {data['horizon']}, {data['train_end']:,} "
        f"training rows, {len(origins['validation'])} + {len(origins['test'])} origins{unit}"
    )


def numbers(contest: Contest, extras: Sequence[str]) -> pd.DataFrame:
    """A row for each entry. `extras` are dotted paths into metrics.json."""
    rows = []
    for place, entry in enumerate(contest.entries):
        gap = contest.gap(entry) if place else None
        low, high = gap.interval if gap and gap.interval else (np.nan, np.nan)
        differing = differing_settings(entry, contest.entries)
        row: dict[str, Any] = {
            "data": title(contest),
            "rank": place + 1 if contest.ranked else None,
            "model": entry.model,
            "baseline": entry.baseline,
            "settings": " ".join(
                f"{key}={_format_setting(value)}" for key, value in differing.items()
            ),
            "seeds": len(entry.runs),
        }
        for split in ("validation", "test"):
            scored = contest.ranked or split == "test"
            crps = entry.scores(split, _crps_key(contest)) if scored else np.array([np.nan])
            row |= _mean_and_sd(f"{split}_crps", crps)
        row |= {
            "test_coverage_90": entry.scores("test", "coverage_90").mean(),
            "gap": gap.mean if gap else np.nan,
            "gap_low": low,
            "gap_high": high,
            "against_first": _against_first(gap) if place else "",
            "steps": _run_values(entry, "run.steps").mean(),
            "training_s": _run_values(entry, "timings.training_s").mean(),
            "total_s": _run_values(entry, "timings.total_s").mean(),
            "peak_memory_gb": _run_values(entry, "timings.peak_memory_gb").max(),
        }
        for path in extras:
            row |= _mean_and_sd(path, _run_values(entry, path))
        rows.append(row)
    return pd.DataFrame(rows)


def readable(table: pd.DataFrame, extras: Sequence[str], tested: bool) -> pd.DataFrame:
    """The table of `numbers` as text, without its empty columns."""
    rows = []
    for row in table.to_dict("records"):
        interval = f" [{_signed_percent(row['gap_low'])}, {_signed_percent(row['gap_high'])}]"
        gap = f"{_signed_percent(row['gap'])} %{'' if np.isnan(row['gap_low']) else interval}"
        seconds = f"{row['training_s']:.0f} / {row['total_s']:.0f}"
        rank = "" if row["rank"] is None else f"{row['rank']}. "
        rows.append(
            {
                "model": f"{rank}{row['model']}{' (baseline)' if row['baseline'] else ''}",
                "seeds": str(row["seeds"]),
                "validation CRPS": _format_mean_and_sd(row, "validation_crps"),
                "test CRPS": _format_mean_and_sd(row, "test_crps", "blew up" if tested else "–"),
                "90 % band": percent(row["test_coverage_90"]) if tested else "",
                "gap": "" if np.isnan(row["gap"]) else gap,
                "it is": row["against_first"],
                **{path: _format_mean_and_sd(row, path) for path in extras},
                "seconds": "–" if np.isnan(row["training_s"]) else seconds,
                "settings": row["settings"],
            }
        )
    shown = pd.DataFrame(rows).set_index("model")
    return shown.loc[:, (shown != "").any()]


def conclusion(contest: Contest) -> str:
    """Which entry ranks first, and whether its lead over the second holds on the test."""
    if not contest.ranked:
        return "These runs have no validation rows, so they are listed by name and not ranked."
    if len(contest.entries) == 1:
        return "There is nothing to compare it with."
    first, second = contest.entries[:2]
    name = second.model if second.model != first.model else "its next best settings"
    outcome = {
        "worse": f"its lead over {name} is real",
        "within chance": f"its lead over {name} is within chance",
        "better": f"it loses to {name}, by more than chance",
        "too few origins": f"its lead over {name} cannot be judged: there are too few origins",
    }.get(_against_first(contest.gap(second)), f"its lead over {name} cannot be judged")
    single_seed = any(
        len(entry.runs) == 1 and _run_values(entry, "run.steps")[0] > 0 for entry in (first, second)
    )
    caveat = " With one seed, the luck of training is not counted: sweep over seed=0,1,2."
    return f"{first.model} ranks first. On the test, {outcome}.{caveat if single_seed else ''}"


def lookup(metrics: dict[str, Any], path: str) -> float | None:
    """The number at a dotted path into metrics.json, or None if there is no number there."""
    value: Any = metrics
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return float(value) if isinstance(value, int | float) else None


def _run_values(entry: Entry, path: str) -> np.ndarray:
    """The number at `path` for each seed. NaN for a baseline: a run's figures are its model's."""
    found = [None if entry.baseline else lookup(run, path) for run in entry.runs.values()]
    return np.array(found, dtype=float)


def _crps_key(contest: Contest) -> str:
    """One column is shown in its own units, and several are standardised."""
    return "crps_standardised" if len(contest.example["data"]["columns"]) > 1 else "crps"


def _against_first(gap: Gap | None) -> str:
    if gap is None:
        return "unknown"
    if gap.interval is None:
        return "too few origins"
    low, high = gap.interval
    return "worse" if low > 0 else "better" if high < 0 else "within chance"


def _mean_and_sd(name: str, values: np.ndarray) -> dict[str, float]:
    return {name: values.mean(), f"{name}_sd": values.std(ddof=1) if len(values) > 1 else np.nan}


def _format_mean_and_sd(row: dict[Any, Any], name: str, missing: str = "–") -> str:
    mean, sd = row[name], row[f"{name}_sd"]
    if np.isnan(mean):
        return missing
    return number(mean) + ("" if np.isnan(sd) else f" ± {number(float(f'{sd:.2g}'))}")


def _signed_percent(share: float) -> str:
    return f"{100 * share:+.1f}" if abs(share) < 100 else f"{100 * share:+.2g}"


def _format_setting(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
