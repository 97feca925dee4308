"""What the values can be: never negative, on a grid of ticks, exactly zero, or in an order."""

from tsgan_lab.data.rules.finding import RuleSettings, find_rules
from tsgan_lab.data.rules.rules import Rules

__all__ = ["RuleSettings", "Rules", "find_rules"]
