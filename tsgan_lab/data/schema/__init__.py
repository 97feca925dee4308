"""What a column is: its floor, its tick, its exact zeros, and its order with other columns.

`columns.py` holds the record, `ColumnSchema`. `detection.py` holds the tests that find each
property in the training rows. The value rules and WindowGAN call them with their own thresholds.
"""
