"""Bring what earlier releases stored up to today's format, once, as it is loaded."""

FORMAT_VERSION = 3  # of saved models and of checkpoints
