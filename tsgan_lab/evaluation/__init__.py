"""Scores, the backtest, quality checks, plots and the report."""
