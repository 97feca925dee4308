"""`model=pathgan` as models and runs of format 1 have it. No current model imports this."""
