"""Write paths, windows, members, quantiles and fan charts to files."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.overwriting import refuse_overwriting
from tsgan_lab.data.writing import check_writable, replacing, write_table
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.forecast import Forecast
from tsgan_lab.inference.windows import Windows

log = logging.getLogger(__name__)


def check_outputs(
    tables: Sequence[Path | None],
    plot: Path | None,
    inputs: Sequence[str | None],
    run: Path,
    allow_npz: bool = False,
) -> None:
    """Refuse, before any work, outputs that cannot be written or would overwrite data."""
    refuse_overwriting(filter(None, tables), inputs, [run])
    for path in filter(None, tables):
        is_npz = allow_npz and _is_npz(path) and not path.expanduser().is_dir()
        try:
            check_writable(path.with_suffix(".csv") if is_npz else path)
        except TsganError as error:
            endings = ", .parquet or .npz." if allow_npz else " or .parquet."
            raise TsganError(str(error).replace(" or .parquet.", endings)) from None
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise TsganError(f"Cannot write {plot}: end its name with .png, .svg or .pdf.")


def write_paths(forecast: Forecast, path: Path) -> None:
    if _is_npz(path):
        _write_npz(path, forecast.samples, forecast.columns, {"times": forecast.index})
    else:
        write_table(forecast.to_frame(), path)
    paths, steps, _ = forecast.samples.shape
    span = forecast.index[0], forecast.index[-1]
    log.info("Wrote %d × %d steps, from %s to %s, to %s", paths, steps, *span, path)


def write_scenarios(forecast: Forecast, count: int, path: Path) -> None:
    write_table(forecast.scenarios(count), path)
    log.info("Wrote %d scenarios, chosen from %d paths, to %s", count, len(forecast.samples), path)


def write_windows(windows: Windows, path: Path) -> None:
    if _is_npz(path):
        table = pd.DataFrame() if windows.attributes is None else windows.attributes
        labels = {f"attribute_{name}": pd.Index(column) for name, column in table.items()}
        _write_npz(path, windows.samples, windows.columns, {"starts": windows.starts} | labels)
    else:
        write_table(windows.to_frame(), path)
    log.info("Wrote %d windows of %d steps to %s", *windows.samples.shape[:2], path)


def write_members(table: pd.DataFrame, count: int, path: Path) -> None:
    write_table(table, path)
    log.info("Wrote %d new members, in %d rows, to %s", count, len(table), path)


def write_quantiles(forecast: Forecast, levels: Sequence[float], path: Path) -> None:
    table = forecast.quantiles(levels)
    table.columns = [f"{name} q{level:g}" for name, level in table.columns]
    write_table(table.reset_index(), path)
    log.info("Wrote the quantiles to %s", path)


def write_fan(forecast: Forecast, path: Path) -> None:
    from matplotlib.figure import Figure

    from tsgan_lab.inference.fan import FIGURE_SIZE, style

    with style(), replacing(path.expanduser()) as scratch:
        figure = Figure(figsize=FIGURE_SIZE)
        forecast.plot(ax=figure.subplots())
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=120)
    log.info("Drew the fan chart to %s", path)


def _is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def _write_npz(
    path: Path, samples: np.ndarray, columns: list[str], labels: dict[str, pd.Index]
) -> None:
    """Times and names are stored as text, which keeps the zone and loads without pickle."""
    arrays: dict[str, Any] = {"samples": samples, "columns": np.array(columns, dtype=str)}
    for name, index in labels.items():
        numbers = index.dtype.kind in "iuf"
        arrays[name] = index.to_numpy() if numbers else np.array(index.astype(str), dtype=str)
    with replacing(path.expanduser()) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
