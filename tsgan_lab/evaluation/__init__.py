"""Scores, the backtest, calibration and realism checks. Figures are drawn in `report`."""
