import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab.errors import TsganError


@pytest.mark.parametrize(
    ("model", "overrides"),
    [
        ("gru", ["model.generator.hidden=16", "model.method.targets=8"]),
        ("lstnet", ["model.generator.highway=2", "model.generator.layers.kernel=1"]),
    ],
)
def test_a_point_forecast_learns_the_mean_that_another_column_foretells(model, overrides):
    rng = np.random.default_rng(0)
    leader = rng.choice([-1.0, 1.0], 2000)
    # The noise's mean is 1 and its median 0.69, which tells squared from absolute error.
    frame = pd.DataFrame({"leader": leader, "follower": 2 * np.roll(leader, 1)})
    frame["follower"] += rng.exponential(size=2000)
    common = ["data.context=4", "data.seasons=[]", "trainer.max_steps=150", "trainer.select=last"]
    fitted = tsgan_lab.fit(
        frame, model, horizon=1, overrides=[*common, "model.method.optimiser.lr=0.02", *overrides]
    )
    ends = np.arange(1970, 2000)
    samples = np.stack([fitted.forecast(frame.iloc[:end], paths=2).samples for end in ends])
    errors = samples[:, 0, 0, 1] - (2 * leader[ends - 1] + 1)
    assert np.array_equal(samples[:, 0], samples[:, 1])
    assert abs(errors.mean()) < 0.15
    assert errors.std() < 0.3


def test_a_point_forecast_refuses_a_loss_for_paths(hourly):
    with pytest.raises(TsganError, match="Leave out loss="):
        tsgan_lab.fit(hourly(), "lstnet", horizon=4, overrides=["loss=crps"])
