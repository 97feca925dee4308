import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tsgan_lab


def test_it_learns_the_mean_spread_and_persistence_of_an_ar1_with_gaps():
    rng = np.random.default_rng(0)
    values = 1 + lfilter([0.6], [1, -0.8], rng.standard_normal(4000))
    values[rng.random(4000) < 0.2] = np.nan
    settings = ["model.transforms=[]", "data.split=[1,0,0]", "trainer.max_steps=250"]
    settings += ["model.method.optimiser.lr=0.01", "model.generator.observation_noise=true"]
    model = tsgan_lab.fit(pd.Series(values), "latent_ode", 3, overrides=settings)
    paths = model.simulate(length=5, paths=2000).samples[..., 0]
    np.testing.assert_allclose(paths.mean(0), 1, atol=0.2)
    np.testing.assert_allclose(paths.std(0), 1, atol=0.2)
    correlation = np.corrcoef(paths.T)
    assert correlation[0, 1] == pytest.approx(0.8, abs=0.12)
    assert correlation[2, 3] == pytest.approx(0, abs=0.1)  # a new scenario begins
