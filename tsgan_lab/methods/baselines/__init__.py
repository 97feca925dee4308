"""Closed-form models: what every run is scored beside, and what a method may start from."""
