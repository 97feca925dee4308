"""Value rules: draws keep the floor, ceiling, tick, exact zeros and order that the data has.

`finding.py` finds the `Rules` in the training rows, and `projection.py` makes sample paths keep
them. `zeros.py` forecasts the chance of an exact zero, and `padding.py` finds the zeros that only
stand for a series that had not begun.
"""

from tsgan_lab.data.rules.finding import RuleSettings, find_rules
from tsgan_lab.data.rules.rules import Rules

__all__ = ["RuleSettings", "Rules", "find_rules"]
