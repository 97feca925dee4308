import numpy as np
import pandas as pd

from tsgan_lab.data.sources.sim_panel import simulate_panel
from tsgan_lab.report.page import write_page
from tsgan_lab.report.sections.many_columns import many_columns
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.fitting import train
from tsgan_lab.running.scoring.backtesting import judge
from tsgan_lab.running.settings import Settings


def evidence_on(frame):
    small = ["evaluation.paths=8", "evaluation.origins=5", "evaluation.one_step_origins=2"]
    overrides = ["model=seasonal_naive", "data=file", "data.horizon=6", *small]
    settings = Settings.of(plain(compose_config(overrides)))
    dataset = load_dataset(settings.data, 0, frame)
    return judge(settings, dataset, train(assemble(settings, dataset)), [], None).evidence


def test_hundreds_of_columns_give_a_small_section_that_names_the_best_and_worst(tmp_path):
    frame = simulate_panel(width=400, length=300)
    rng = np.random.default_rng(0)
    frame["clockwork"] = np.arange(300.0)
    frame["<erratic>"] = rng.normal(size=300) * np.where(np.arange(300) < 240, 1, 10)
    frame["flat"] = 1.0
    frame.iloc[::7, 3] = np.nan
    section = many_columns(evidence_on(frame))
    assert section.metrics["best_column"] == "clockwork"
    assert section.metrics["worst_column"] == "<erratic>"
    assert max(len(block) for block in section.blocks if isinstance(block, pd.DataFrame)) == 9

    write_page(tmp_path / "page.html", "", "", [], [section])
    assert (tmp_path / "page.html").stat().st_size < 600_000
    assert "<erratic>" not in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_one_column_gets_no_section(hourly):
    assert many_columns(evidence_on(hourly())) is None
