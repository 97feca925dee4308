"""Judge a file of synthetic data, from any tool, against the real one."""

import logging
import zipfile
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.arranging import select_columns
from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.members.schema import LEAST_MEMBERS
from tsgan_lab.data.reading import ReadOptions, read_series
from tsgan_lab.data.reading.typed import read_typed
from tsgan_lab.errors import TsganError, quietly
from tsgan_lab.evaluation.realism.audit import WINDOWS, audit, real_windows
from tsgan_lab.evaluation.realism.cutting import Cut, by_member
from tsgan_lab.evaluation.realism.judge import LEAST_WINDOWS, can_judge
from tsgan_lab.evaluation.realism.rival import rival_windows
from tsgan_lab.inference.fan import style
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.page import write_page
from tsgan_lab.report.realism.words import realism_section
from tsgan_lab.report.sections.realism import rules_of
from tsgan_lab.report.sharing import unmeasured
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset, load_members
from tsgan_lab.running.folders import check_free, fresh_folder
from tsgan_lab.running.scoring.backtesting import write_metrics
from tsgan_lab.running.scoring.member_evaluation import judge_members

log = logging.getLogger(__name__)

# Without `horizon=`, many synthetic series of up to `_LONGEST_WINDOW` steps are each one window.
# Any others are cut into windows of the default length, which is that of the TimeGAN benchmarks.
_DEFAULT_LENGTH, _LONGEST_WINDOW = 24, 512
_KEYS = ("window", "path", "sample", "id")  # a column of one of these names numbers the series
_TIMES = ("time", "step", "t")  # and one of these, or of dates, places the rows
_SLACK = 0.05  # of a step: a day on which the clocks change is 4 % off


def audit_file(
    real_file: str,
    synthetic_file: str,
    length: int | None,
    reading: dict[str, Any],
    output: Path | None,
    holdout: str | None = None,
    target: str | None = None,
) -> None:
    """Judge the file as whole members, windows or both, and write metrics.json and a report."""
    if output is not None:
        check_free(output)
    data = plain(compose_config(["data=file"]))["data"] | {"path": real_file, **reading}
    ours, theirs = Path(synthetic_file).name, Path(real_file).name
    sections: dict[str, Section] = {}
    is_panel = bool(holdout or target or data["categorical"])
    if is_panel or _are_long_tables(data, synthetic_file):
        sections = judge_members(data, synthetic_file, ours, holdout, target)
    if not is_panel:
        # Members on a regular grid are also judged as windows, if they can be.
        with suppress(TsganError) if sections else nullcontext():
            sections["realism"] = _judge_windows(data, synthetic_file, length)
    if "realism" in sections and "privacy" not in sections and data["collection"]:
        sections["privacy"] = unmeasured("Give whole members in the input's columns, and holdout=.")
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    folder = output or fresh_folder(Path("outputs") / f"{stamp}_realism")
    verdict = [sentence for section in sections.values() for sentence in section.verdict]
    write_page(
        folder / "report.html", f"{ours} against {theirs}", "", verdict, list(sections.values())
    )
    checks = {key: section.metrics for key, section in sections.items()}
    write_metrics(folder, {"verdict": verdict, "checks": checks})
    print("\n".join([*verdict, f"\nReport: {folder / 'report.html'}"]))


def _are_long_tables(data: dict[str, Any], synthetic_file: str) -> bool:
    """True if the real table has members, and the synthetic one has its columns, the id too."""
    try:
        with quietly():
            real = load_members(data)
            return min(real.count, real.alike(synthetic_file).count) >= LEAST_MEMBERS
    except TsganError:
        return False


def _judge_windows(data: dict[str, Any], synthetic_file: str, length: int | None) -> Section:
    data = data | {"horizon": data["horizon"] or 1, "split": data["split"] or [1, 0, 0]}
    dataset = load_dataset(data, 0, with_test=False)
    names = dataset.value_names
    drawn = _read_synthetic(Path(synthetic_file).expanduser(), dataset, data)
    if np.isinf(drawn).any():
        raise TsganError(
            f"{synthetic_file} holds infinite values: its generator blew up. Draw it again."
        )
    short = len(drawn) >= LEAST_WINDOWS and drawn.shape[1] <= _LONGEST_WINDOW
    length = length or (drawn.shape[1] if short else _DEFAULT_LENGTH)
    synthetic = Cut.of(drawn, length, WINDOWS)
    if not can_judge(synthetic):
        raise TsganError(
            f"{synthetic_file} holds {len(synthetic)} windows of {length} steps, and judging needs "
            f"{LEAST_WINDOWS} of at least 3. Give more synthetic data, or change horizon=."
        )
    series = by_member(dataset.frame.to_numpy(), len(names))
    real = real_windows(series, length, len(synthetic))
    copula = rival_windows(dataset, len(real), length)
    found = audit(series, real, synthetic, names, rules_of(dataset), copula)
    with style():
        return realism_section(found, Path(synthetic_file).name, dataset.collection is not None)


def _read_synthetic(path: Path, dataset: Dataset, data: dict[str, Any]) -> np.ndarray:
    """[series, row, column], in the real table's columns. A shorter series ends in gaps."""
    names, real = dataset.value_names, dataset.frame.index
    if not path.exists():
        raise TsganError(f"There is no file {path}. Check synthetic=.")
    if path.suffix.lower() in (".npz", ".npy"):
        return _read_array(path, names)
    table = read_typed(path, ReadOptions(decimal=data["decimal"]))
    others = [name for name in table if name not in names]
    keys = [name for name in others if name == data["id_column"] or str(name).casefold() in _KEYS]
    if keys and table[keys[0]].duplicated().any():
        members = pd.factorize(table[keys[0]], use_na_sentinel=False)[0]
        timed = [n for n in others if table[n].dtype.kind == "M" or str(n).casefold() in _TIMES]
        timed = [n for n in timed if table[n].dtype.kind in "Miuf" and table[n].notna().all()]
        times = table[timed[0]] if timed else pd.Series(members).groupby(members).cumcount()
    else:
        table = read_series(path)
        members, times = np.zeros(len(table), int), table.index.to_series()
    cells = select_columns(table, names, "real column")
    for name, column in cells.items():
        if column.dtype.kind not in "biuf" or column.isna().all():
            raise TsganError(f"{path}: the column {name!r} holds no numbers. Correct it.")
    rows = _rows(times.reset_index(drop=True), members, real, path)
    series = np.full((members.max() + 1, rows.max() + 1, len(names)), np.nan)
    series[members, rows] = cells.to_numpy(float)
    return series


def _rows(times: pd.Series, members: np.ndarray, real: pd.Index, path: Path) -> np.ndarray:
    """[row]: each one's place in its series, by its time. A time that is skipped leaves a gap."""
    steps = times.sort_values().groupby(pd.Series(members)).diff()
    if times.dtype.kind == "M" and isinstance(real, pd.DatetimeIndex):
        usual = real.to_series().diff().dropna()  # months, or business days, differ in length
    else:
        usual = pd.Series([steps.median()])
    is_next = steps.between(usual.min() * (1 - _SLACK), usual.max() * (1 + _SLACK))
    if is_next.sum() < steps.count() / 2 or (steps <= usual.min() / 2).any():
        raise TsganError(
            f"The times in {path} repeat within a series, or do not step as the real ones do. "
            "Give each series one row a step, at the real data's step."
        )
    skips = (steps / usual.mean()).round().mask(is_next, 1).fillna(0)
    return skips.groupby(pd.Series(members)).cumsum().sort_index().to_numpy(int)


def _read_array(path: Path, names: Sequence[str]) -> np.ndarray:
    try:
        stored = np.load(path, allow_pickle=False)
        arrays = {"samples": stored} if isinstance(stored, np.ndarray) else dict(stored)
        samples = np.asarray(arrays.get("samples", next(iter(arrays.values()), [])), dtype=float)
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise TsganError(f"{path} holds no array of numbers. Save one with numpy.save.") from None
    samples = samples[..., None] if samples.ndim == 2 and len(names) == 1 else samples
    if samples.ndim == 3 and len(arrays.get("columns", ())) == samples.shape[2]:
        places = pd.DataFrame([range(samples.shape[2])], columns=list(map(str, arrays["columns"])))
        samples = samples[..., select_columns(places, names, "real column").iloc[0].to_numpy()]
    if samples.ndim != 3 or samples.shape[2] != len(names):
        raise TsganError(
            f"The array in {path} has the shape {samples.shape}, and [window, step, {len(names)}] "
            "is needed. Reshape it, or pick the real columns with data.columns=[…]."
        )
    return samples
