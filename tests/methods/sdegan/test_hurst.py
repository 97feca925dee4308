import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from tsgan_lab.errors import TsganError
from tsgan_lab.methods.sdegan.fractional_noise import fractional_increments
from tsgan_lab.methods.sdegan.hurst import rescaled_range, whittle
from tsgan_lab.randomness import stream


def noise(count, hurst):
    like = torch.zeros((), dtype=torch.float64)
    return fractional_increments(count, 1825, 1, hurst, like, stream(0))[..., 0].numpy()


@pytest.mark.parametrize("hurst", [0.1, 0.3, 0.5, 0.7, 0.9])
def test_whittle_recovers_the_exponent_whatever_the_mean_and_scale(hurst):
    estimates = np.array([whittle(50 + 3 * series) for series in noise(8, hurst)])
    assert np.sqrt(np.mean((estimates - hurst) ** 2)) < 0.03


def test_whittle_bears_a_few_gaps():
    series = noise(1, 0.7)[0]
    series[::40] = np.nan
    assert whittle(series) == pytest.approx(0.7, abs=0.04)


def test_rescaled_range_of_a_zigzag_falls_only_by_the_sample_sd_correction():
    sizes = np.array([10, 17, 31, 40])
    ratios = [1 / np.resize([1.0, -1.0], n).std(ddof=1) for n in sizes]  # the range is always 1
    slope = np.polyfit(np.log(sizes), np.log(ratios), 1)[0]
    assert rescaled_range(np.resize([1.0, -1.0], 40)) == pytest.approx(slope)


@pytest.mark.skipif("TSGAN_DATA_DIR" not in os.environ, reason="needs the authors' residuals")
def test_rescaled_range_gives_the_published_exponent():
    path = Path(os.environ["TSGAN_DATA_DIR"]) / "sud_wind" / "res_SUD.csv"
    if not path.is_file():
        pytest.skip(f"{path} is absent")
    residuals = pd.read_csv(path, index_col=0, parse_dates=True).loc[:"2020", "energy"]
    assert round(rescaled_range(residuals.to_numpy()), 4) == 0.3522


@pytest.mark.parametrize("estimate", [whittle, rescaled_range])
@pytest.mark.parametrize("series", [np.arange(10.0), np.ones(100)])
def test_a_short_or_constant_series_is_refused(estimate, series):
    with pytest.raises(TsganError, match="at least 32 observed values"):
        estimate(series)
