"""What a column is: its floor, ceiling, tick, exact zeros and order, and whether it only rises.

`columns.py` holds the record, `ColumnSchema`. `detection.py` holds the tests that find each
property in the training rows. The value rules and WindowGAN call them with their own thresholds.
"""
