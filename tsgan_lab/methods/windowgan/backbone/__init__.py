"""The linear model between scores and shocks, fitted in closed form. Start at `model.py`."""
