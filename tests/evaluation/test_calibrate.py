import numpy as np
import pytest
import torch

import tsgan_lab
from tsgan_lab.evaluation.calibrate import fit_factors
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.inference.calibration import rescale_spread
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import normal


@GENERATORS.register("test_white_noise")
class WhiteNoise(Sampler):
    def __init__(self, shape, sd: float):
        super().__init__(shape)
        self.sd = sd

    def sample(self, history, horizon, paths, rng):
        size = (paths, len(history.values), horizon, self.shape.columns)
        return self.sd * normal(size, torch.ones(()), rng)


def fit_on_white_noise(hourly, sd, *overrides):
    frame = hourly(6000) * 0 + np.random.default_rng(0).standard_normal((6000, 1))
    settings = ["model.generator.name=test_white_noise", f"+model.generator.sd={sd}", *overrides]
    return tsgan_lab.fit(frame, "linear", horizon=6, overrides=settings)


def test_the_factors_recover_a_known_lack_of_spread_at_each_lead():
    rng = np.random.default_rng(0)
    true_sd = np.linspace(1.0, 2.0, 24)
    truth = rng.standard_normal((600, 24, 1)) * true_sd[:, None]
    factors = fit_factors(Outcome(rng.standard_normal((100, 600, 24, 1)), truth))
    assert factors == pytest.approx(true_sd, rel=0.15)


def test_rescaling_keeps_the_mean_and_every_paths_rank():
    samples = np.random.default_rng(0).standard_normal((30, 2, 5, 3))
    rescaled = rescale_spread(samples, np.array([0.5, 2.0]))
    assert (rescaled.argsort(0) == samples.argsort(0)).all()
    assert rescaled.mean(0) == pytest.approx(samples.mean(0))
    assert (rescaled.std(0) / samples.std(0))[0, :, 0] == pytest.approx([0.5, 2, 2, 2, 2])


def test_a_narrow_model_is_widened_in_forecasts_but_not_in_simulations(hourly, tmp_path):
    fit_on_white_noise(hourly, 0.5).save(tmp_path)
    model = tsgan_lab.load(tmp_path)
    assert model.forecast(paths=2000).samples.std() == pytest.approx(1, abs=0.1)
    assert model.simulate(6, paths=2000).samples.std() == pytest.approx(0.5, abs=0.03)
    single = [model.forecast(paths=1, seed=seed).samples for seed in range(100)]
    assert np.std(single) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("sd, overrides", [(1.0, []), (0.5, ["model.calibration=never"])])
def test_calibration_stays_off_where_it_is_not_needed_or_wanted(hourly, sd, overrides):
    assert fit_on_white_noise(hourly, sd, *overrides)._fitted.spread is None
