"""The report of one run: the verdict, then the sections that its config names."""

import logging
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.inference.fan import style
from tsgan_lab.registry import check_settings
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.page import write_page
from tsgan_lab.report.sections import SECTIONS
from tsgan_lab.report.verdict import moment, score_table, verdict

log = logging.getLogger(__name__)

# Sections that are left out of a run without test rows.
_NEED_TEST_ROWS = ("fans", "calibration", "questions", "many_columns", "all_scores", "true_process")

# Settings by section name; None switches a section off.
SectionSettings = Mapping[str, Mapping[str, Any] | None]


def check_sections(wanted: SectionSettings) -> None:
    """Raise `TsganError` for an unknown section or a bad setting, before any training."""
    for name, settings in wanted.items():
        if settings is not None:
            check_settings(SECTIONS.get(name), settings, f"report.sections.{name}", given=1)


def build_sections(evidence: Evidence, wanted: SectionSettings) -> dict[str, Section]:
    """Build each section that applies, by name. One that raises becomes a warning."""
    sections = {}
    for name, settings in wanted.items():
        if settings is None or (name in _NEED_TEST_ROWS and not evidence.scores):
            continue
        try:
            # Checks must look at collapsed and blown-up paths too, which libraries complain of.
            with style(), np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                spec = {"name": name, **settings}
                section = SECTIONS.build(spec, f"report.sections.{name}", evidence)
        except Exception as error:  # one check must not cost the user the whole report
            log.debug("The section %s failed", name, exc_info=True)
            cause = f"{type(error).__name__}: {error}"
            warning = f"The report's section {name!r} could not be made ({cause})."
            section = Section(name, metrics={"failed": cause}, warnings=[warning])
        if section is not None:
            sections[name] = section
    return sections


def write_report(
    path: Path, evidence: Evidence, sections: list[Section], facts: Mapping[str, object]
) -> None:
    """Write the page. `facts` are the rows of its last table, "About this run"."""
    dataset, test = evidence.dataset, evidence.test
    scores = Section(
        "Scores",
        [
            score_table(evidence),
            f"Every model drew {test.paths} paths from the same {len(test.origins)} origins in the "
            "test rows, which none was fitted on. CRPS is the error of the whole distribution, in "
            "the data's units: lower is better. A 90 % band should hold 90 % of the real values. "
            "SAD adds up that miss over five bands: 0 is perfect. One-step scores are given the "
            "true history at every step; longer paths run freely.",
        ]
        if evidence.scores
        else [],
    )
    if facts.get("diverged at step") is not None:
        scores.warnings.append(
            f"The loss turned NaN or infinite by step {facts['diverged at step']}, and training "
            f"stopped. This is the model of step {facts['kept step']}."
        )
    about = Section("About this run", [pd.DataFrame({"": pd.Series(facts, dtype=object)})])
    simulated = "simulated data: " if dataset.settings.simulated else ""
    title = f"{evidence.name} on {simulated}{dataset.settings.name}"
    leading = [section for section in sections if section.verdict]
    shown = [*leading, scores, *(section for section in sections if not section.verdict), about]
    write_page(path, title, _describe(dataset), verdict(evidence, sections), shown)


def _describe(dataset: Dataset) -> str:
    """The page's subtitle: the data's size, step and splits."""
    frame, test = dataset.frame, dataset.test
    columns = ", ".join(frame.columns) if frame.shape[1] <= 3 else f"{frame.shape[1]} columns"
    step = getattr(frame.index, "freqstr", "")
    step = f"1{step}" if step[:1].isalpha() else step
    zone = getattr(frame.index, "tz", None)
    tested = "none to test"
    if len(test):
        tested = (
            f"{len(test):,} to test, from {moment(test.index[0])} to "
            f"{moment(test.index[-1])}{f' ({zone})' if zone else ''}"
        )
    return (
        f"{len(frame):,} rows of {columns}{f', at a step of {step}' if step else ''}: "
        f"{dataset.train_end:,} to train, {dataset.validation_end - dataset.train_end:,} to "
        f"validate, and {tested}."
    )
