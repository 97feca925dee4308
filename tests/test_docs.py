"""The manual's examples run as printed, but for fewer steps."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab.running import fitting
from tsgan_lab.running.job import ADJUSTABLE

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SHORT = ["trainer.max_steps=3", "evaluation.origins=12", "evaluation.one_step_origins=12"]


def blocks(page):
    return re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(re.sub(r"^(python -m tsgan_lab\.|tsgan )", "", line), comments=True)
        if words and words[0] in ("train", "forecast", "simulate", "evaluate", "compare"):
            yield words


@pytest.mark.parametrize(
    ("page", "written"),
    [
        ("README.md", ["paths.csv", "fan.png", "year.csv", "new_visits.csv", "windows.parquet"]),
        ("docs/data.md", ["paths.csv", "fan.png"]),
        ("docs/api.md", ["my-model/model.json"]),
    ],
)
def test_the_walks_from_a_file_to_scenarios(page, written, command, hourly, monkeypatch):
    frame = hourly(600, tz="Europe/Berlin").set_axis(["Load [MWh]"], axis=1) * 100
    for name in ("load.csv", "export.csv", "newer.csv"):
        frame.to_csv(name, index_label="Start")
    visits = {"patient": np.repeat(range(30), 4), "day": np.tile([0, 7, 14, 28], 30)}
    weights = np.random.default_rng(0).normal(70, 5, 120).round(1)
    pd.DataFrame({**visits, "weight": weights}).to_csv("visits.csv", index=False)

    def short_fit(*arguments, overrides=(), **settings):
        return fitting.fit(*arguments, overrides=[*overrides, *SHORT], **settings)

    monkeypatch.setattr(tsgan_lab, "fit", short_fit)
    for language, code in blocks(ROOT / page):
        if language == "python":
            names = {}
            exec(code, names)
            assert np.median(names["forecast"].samples) == pytest.approx(1000, rel=0.2)
        for name, *arguments in commands(code) if language == "bash" else ():
            if name in ("forecast", "simulate"):
                command(name, *arguments)
            elif "data=file" in arguments:
                command(name, *arguments, *SHORT)
    assert all(Path(name).is_file() for name in written)
    if "paths.csv" in written:
        assert list(pd.read_csv("paths.csv")) == ["path", "time", "Load [MWh]"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_train_command_composes_and_every_link_leads_somewhere(page, command, capsys):
    for language, code in blocks(page):
        for name, *arguments in commands(code) if language in ("bash", "sh") else ():
            has_plugin = page.name == "extending.md" or "TSGAN_PLUGINS" in code
            own_files = has_plugin or "--config-dir" in arguments
            if name == "train" and not own_files and not "".join(arguments).startswith("resume="):
                command(name, *arguments, "--cfg", "job")
                assert "max_steps" in capsys.readouterr().out
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!http)([^)]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_manual_lists_the_keys_that_a_resumed_run_may_change():
    page = next(page for page in PAGES if page.name == "scaling.md").read_text(encoding="utf-8")
    table = page.partition("Only these keys may change:\n\n")[2].partition("\n\n")[0]
    assert set(re.findall(r"`([\w.]+)`", table)) == set(ADJUSTABLE) - {"resume"}
