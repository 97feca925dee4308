"""The value transform z = T(x), which makes each column nearly Gaussian. Start at `values.py`."""
