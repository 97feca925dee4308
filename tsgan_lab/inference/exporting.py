"""A forecast as files: paths, quantiles, a fan chart."""

import logging
from collections.abc import Sequence
from pathlib import Path

from tsgan_lab.data.writing import check_writable, replacing, write_table
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.forecast import Forecast

log = logging.getLogger(__name__)


def check_outputs(
    tables: Sequence[Path | None], plot: Path | None, inputs: Sequence[str | None]
) -> None:
    """Refuse before any work is done."""
    taken = {Path(name).expanduser().resolve() for name in inputs if name}
    for path in filter(None, tables):
        check_writable(path)
        if path.expanduser().resolve() in taken:
            raise TsganError(f"{path} is already an input or an output here. Choose another name.")
        taken.add(path.expanduser().resolve())
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise TsganError(f"Cannot write {plot}: end its name with .png, .svg or .pdf.")


def write_paths(forecast: Forecast, path: Path) -> None:
    write_table(forecast.to_frame(), path)
    paths, steps, _ = forecast.samples.shape
    span = forecast.index[0], forecast.index[-1]
    log.info("Wrote %d × %d steps, from %s to %s, to %s", paths, steps, *span, path)


def write_quantiles(forecast: Forecast, levels: Sequence[float], path: Path) -> None:
    table = forecast.quantiles(levels)
    table.columns = [f"{name} q{level:g}" for name, level in table.columns]
    write_table(table.reset_index(), path)
    log.info("Wrote the quantiles to %s", path)


def write_fan(forecast: Forecast, path: Path) -> None:
    from matplotlib.figure import Figure

    from tsgan_lab.inference.fan import style

    with style(), replacing(path.expanduser()) as scratch:
        figure = Figure(figsize=(9, 3.6))
        forecast.plot(ax=figure.subplots())
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=120)
    log.info("Drew the fan chart to %s", path)
