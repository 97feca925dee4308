"""Score trained models: after a run, on request, or against each other."""
