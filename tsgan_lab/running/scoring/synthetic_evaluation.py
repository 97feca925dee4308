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
from tsgan_lab.data.members.schema import LEAST_MEMBERS
from tsgan_lab.data.reading import read_series
from tsgan_lab.data.writing import undo_spreadsheet_safe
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
    drawn = _read_synthetic(Path(synthetic_file).expanduser(), names, data["id_column"])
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


def _read_synthetic(path: Path, names: Sequence[str], key: object) -> np.ndarray:
    """[series, row, column], in the real table's columns. A shorter series ends in gaps."""
    if not path.exists():
        raise TsganError(f"There is no file {path}. Check synthetic=.")
    if path.suffix.lower() in (".npz", ".npy"):
        series = _read_array(path, names)
    elif (table := _numbered_table(path, [key] if isinstance(key, str) else [], names)) is None:
        series = select_columns(read_series(path), names, "real column").to_numpy()[None]
    else:
        cells = select_columns(table, names, "real column").apply(pd.to_numeric, errors="coerce")
        members = pd.factorize(table.index, use_na_sentinel=False)[0]
        rows = pd.Series(members).groupby(members).cumcount().to_numpy()
        series = np.full((members.max() + 1, rows.max() + 1, len(names)), np.nan)
        series[members, rows] = cells.to_numpy(float)
    if np.isinf(series).any():
        raise TsganError(f"{path} holds infinite values: its generator blew up. Draw it again.")
    return series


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


def _numbered_table(path: Path, keys: list[str], names: Sequence[str]) -> pd.DataFrame | None:
    """A table that is indexed by its series' numbers; None if it is one series."""
    try:
        parquet = path.suffix.lower() in (".parquet", ".pq")
        table = pd.read_parquet(path) if parquet else pd.read_csv(path)
    except (ValueError, OSError):  # the reader knows more dialects, and says what is wrong
        return None
    table = table.rename(columns=lambda name: undo_spreadsheet_safe(str(name)))
    for name in table.columns if len(table) else []:
        if name not in names and (name in keys or name.casefold() in _KEYS):
            return table.set_index(name) if table[name].duplicated().any() else None
    return None
