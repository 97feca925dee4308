"""One self-contained HTML page from sections of text, tables and figures."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure
from PIL import Image

from tsgan_lab.data.writing import replacing
from tsgan_lab.inference.fan import style
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.verdict import number


def write_page(
    path: Path, title: str, subtitle: str, verdict: Sequence[str], sections: Sequence[Section]
) -> None:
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
    if isinstance(block, str):
        return {"text": block}
    if isinstance(block, pd.DataFrame):
        rows = [(name, [number(cell) for cell in cells]) for name, *cells in block.itertuples()]
        return {"head": [block.index.name or "", *block.columns], "rows": rows}
    description = "; ".join(filter(None, (axes.get_title() for axes in block.axes)))
    return {"image": base64.b64encode(_png(block)).decode(), "description": description}


def _png(figure: Figure) -> bytes:
    full, small = io.BytesIO(), io.BytesIO()
    with style(), warnings.catch_warnings():
        # Names in a script that the font lacks, and the axes of a run that blew up.
        warnings.simplefilter("ignore")
        figure.savefig(full, format="png", dpi=110, pil_kwargs={"compress_level": 1})
    # A palette makes a chart a third of the size, and looks the same.
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return small.getvalue()
