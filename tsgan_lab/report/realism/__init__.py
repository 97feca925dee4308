"""The realism report: a verdict on synthetic windows, and the evidence for it."""
