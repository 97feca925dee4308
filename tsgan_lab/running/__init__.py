"""Assembles a run from its config. Only this package and the entry points know Hydra."""
