"""Scores, the backtest, calibration and realism: numbers, and no figure."""
