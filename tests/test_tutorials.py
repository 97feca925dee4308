"""The tutorials run as printed, but for fewer steps, and quote the source as it is.

A code block after "save this as `PATH`:" is written to that file. One that begins with
"# From PATH" is a quotation, in which "..." stands for lines left out. Every other Python or bash
block is run.
"""

import re
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.test_docs import ROOT, blocks, commands
from tests.test_plugins import forget_plugins

TUTORIALS = ROOT / "docs" / "tutorials"
QUOTATION = "# From "


@pytest.fixture
def follow(command, monkeypatch):
    """Follows a tutorial in an empty folder, and returns the variables of its Python session.

    `shorter` holds overrides for `train`, which replace any that the page has for the same keys.
    """
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(name, *shorter):
        page, variables = TUTORIALS / name, {}
        replaced = tuple(override.partition("=")[0] + "=" for override in shorter)
        text = page.read_text(encoding="utf-8")
        files = re.findall(r"[Ss]ave this as `(.+)`:\n\n```\w+\n((?s:.*?))```", text)
        paths = {code: Path(path) for path, code in files}
        for language, code in blocks(page):
            if code in paths:
                paths[code].parent.mkdir(parents=True, exist_ok=True)
                paths[code].write_text(code, encoding="utf-8")
            elif language == "python" and not code.startswith(QUOTATION):
                exec(code, variables)
            elif language == "bash":
                for key, value in re.findall(r"^export (\w+)=(.*)", code, re.MULTILINE):
                    monkeypatch.setenv(key, value)
                for program, *arguments in commands(code):
                    if program == "train":
                        arguments = [word for word in arguments if not word.startswith(replaced)]
                        arguments += shorter
                    command(program, *arguments)
        pictures = re.findall(r"!\[.*\]\((\w+\.png)\)", text)
        assert pictures and all(Path(picture).is_file() for picture in pictures)
        return variables

    yield run
    plt.close("all")
    forget_plugins()


@pytest.mark.slow
def test_the_booking_is_the_newsvendors_and_beats_the_mean_path(follow):
    shutil.copytree(ROOT / "examples", "examples")
    session = follow("decision.md", "trainer.max_steps=3", "evaluation.origins=12")
    critical_ratio = 1 - session["PRICE"] / session["PENALTY"]
    newsvendor = session["peaks"].quantile(critical_ratio)
    assert session["expected"].idxmin() == pytest.approx(newsvendor, abs=1.5)  # in whole MW
    costs = session["replay"]["€ a day"]
    assert costs["perfect foresight"] < costs["90 % of the peaks"] < costs["peak of the mean path"]


@pytest.mark.slow
def test_new_patients_keep_the_drugs_effect_and_disguised_ones_are_caught(follow, capsys):
    session = follow("sharing.md", "trainer.max_steps=150")
    assert session["effect"](session["synthetic"]) == pytest.approx(-12, abs=4)
    verdicts = re.findall("They are not copies|Do not share them", capsys.readouterr().out)
    assert verdicts == ["They are not copies", "Do not share them"]
    assert set(session["treated"]["arm"]) == {"drug"}
    assert not re.search(r"P\d{3}", Path("trial-model/model.json").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_forgan_and_the_variant_learn_the_next_value(follow):
    few_origins = "evaluation.origins=12", "evaluation.one_step_origins=12"
    session = follow("forgan.md", "seed=0", "trainer.max_steps=100", *few_origins)
    assert set(session["draws"]) == {"forgan", "additive"}
    for draws in session["draws"].values():  # the process gives 0.8 · 1 ± √(0.4² + 0.2²)
        assert draws.mean() == pytest.approx(0.8, abs=0.1)
        assert draws.std() == pytest.approx(0.447, rel=0.25)


def test_quoted_lines_are_in_the_source_in_that_order():
    codes = [code for page in sorted(TUTORIALS.glob("*.md")) for _, code in blocks(page)]
    quotations = [code.splitlines() for code in codes if code.startswith(QUOTATION)]
    assert quotations
    for heading, *lines in quotations:
        source = (ROOT / heading.removeprefix(QUOTATION)).read_text(encoding="utf-8")
        remaining = map(str.strip, source.splitlines())  # `in` uses it up to the match
        for line in map(str.strip, lines):
            assert line in ("", "...") or line in remaining, f"{heading}: {line}"
