"""The parts of a report. A config names them under `report.sections`."""

from tsgan_lab.registry import Registry
from tsgan_lab.report.evidence import Section

# Called as `section(evidence, **settings)`; None means that it does not apply to this run.
SECTIONS: Registry[Section | None] = Registry(
    "report section", "report/sections/*.py", "methods/*/report*.py"
)
