import numpy as np
import pandas as pd
import pytest

import tsgan_lab


def test_it_continues_an_exact_cycle_past_its_horizon_despite_gaps():
    cycle = np.random.default_rng(0).normal(size=12)
    values = pd.Series(np.tile(cycle, 20))
    values[:1] = np.nan
    model = tsgan_lab.fit(values[12:], "seasonal_naive", horizon=5)
    assert model.forecast(values, horizon=36, paths=2).samples[1, :, 0] == pytest.approx(
        np.tile(cycle, 3), abs=1e-5
    )


def test_on_a_random_walk_its_spread_grows_as_the_root_of_the_lead():
    walk = pd.Series(np.random.default_rng(1).standard_normal(6000).cumsum())
    samples = tsgan_lab.fit(walk, "seasonal_naive", horizon=9).forecast(paths=3000).samples[..., 0]
    assert samples.mean() == pytest.approx(walk.iloc[-1], abs=0.3)
    assert samples.std(0) == pytest.approx(np.sqrt(np.arange(1, 10)), rel=0.1)
