"""One self-contained HTML page from sections of text, tables and figures."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from tsgan_lab.data.writing import replacing
from tsgan_lab.inference.fan import style
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.verdict import number

_DPI = 110  # a 10-inch figure is then a little wider than the page's 1000 pixels
_PALETTE_SIZE = 256  # the most colours that a PNG palette holds


def write_page(
    path: Path, title: str, subtitle: str, verdict: Sequence[str], sections: Sequence[Section]
) -> None:
    """Write the verdict, the sections' warnings, and then each section that has blocks."""
    pages = Environment(loader=PackageLoader("tsgan_lab.report", "."), autoescape=True)
    html = pages.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        verdict=[sentence.replace(" %", "\N{NO-BREAK SPACE}%") for sentence in verdict],
        warnings=[warning for section in sections for warning in section.warnings],
        sections=[(s.title, [_block(block) for block in s.blocks]) for s in sections if s.blocks],
    )
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8")


def _block(block: str | Figure | pd.DataFrame) -> dict[str, Any]:
    """A block as the plain values that page.html reads."""
    if isinstance(block, str):
        return {"text": block}
    if isinstance(block, pd.DataFrame):
        rows = [(name, [number(cell) for cell in cells]) for name, *cells in block.itertuples()]
        return {"head": [block.index.name or "", *block.columns], "rows": rows}
    description = "; ".join(filter(None, (axes.get_title() for axes in block.axes)))
    return {"image": base64.b64encode(_png(block)).decode(), "description": description}


def _png(figure: Figure) -> bytes:
    # `savefig` would walk the figure twice, and encode a PNG only for it to be decoded here.
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    with style(), warnings.catch_warnings():
        # Matplotlib warns of characters that the font lacks, and of the axes of a blown-up run.
        warnings.simplefilter("ignore")
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    # A palette makes a chart a third of the size, and looks the same.
    png = io.BytesIO()
    image.quantize(_PALETTE_SIZE, Image.Quantize.MAXCOVERAGE).save(png, "png")
    return png.getvalue()
