import numpy as np
import pandas as pd
import pytest

import tsgan_lab


@pytest.mark.slow
@pytest.mark.parametrize("jump", [50, -50])
def test_the_median_follows_a_jump_that_training_never_saw_within_a_dozen_rows(jump):
    """On white noise the ridge learns to return to the long-run mean, which is wrong here."""
    values = 100 + np.random.default_rng(0).normal(size=612)
    values[600:] += jump
    table = pd.DataFrame({"y": values}, pd.date_range("2022-01-01", periods=len(values)))
    model = tsgan_lab.fit(table[:600], "linear", horizon=7)
    medians = np.median(model.forecast(table, paths=400).samples, 0)
    np.testing.assert_allclose(medians, 100 + jump, atol=0.1 * abs(jump))
