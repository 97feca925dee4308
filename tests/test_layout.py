"""What the import contracts cannot see: the names in the configs."""

import pytest
import yaml

from tsgan_lab.extend import CRITICS, GENERATORS, METHODS, SECTIONS
from tsgan_lab.running.config import CONFIG_DIR

PARTS = {"generator": GENERATORS, "critic": CRITICS, "method": METHODS}


def papers_of(path):
    """The folders of methods/ without which this file could not be used."""
    config = yaml.safe_load(path.read_text(encoding="utf-8")) or {}
    model, sections = config.get("model", {}), config.get("report", {}).get("sections", {})
    makers = [SECTIONS.get(name) for name, spec in sections.items() if isinstance(spec, dict)]
    makers += [PARTS[k].get(model[k]["name"]) for k in PARTS if "name" in (model.get(k) or {})]
    homes = (maker.__module__.split(".") for maker in makers)
    papers = {parts[2] for parts in homes if parts[1] == "methods"}
    picks = (each for each in config.get("defaults", []) if isinstance(each, dict))
    models = [each["override /model"] for each in picks if "override /model" in each]
    for name in [*models, *config.get("baselines", [])]:
        papers |= papers_of(CONFIG_DIR / "model" / f"{name}.yaml")
    return papers - {"baselines"}


@pytest.mark.parametrize(
    ("pattern", "most"), [("train.yaml", 0), ("data/*", 0), ("model/*", 1), ("experiment/*", 1)]
)
def test_deleting_a_paper_breaks_no_config_of_the_frame_or_of_another_paper(pattern, most):
    needs = {path.name: papers_of(path) for path in CONFIG_DIR.glob(pattern) if path.is_file()}
    assert needs and not {name: papers for name, papers in needs.items() if len(papers) > most}
