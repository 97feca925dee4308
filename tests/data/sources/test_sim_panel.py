import numpy as np
import pytest

from tsgan_lab.data.sources import SOURCES
from tsgan_lab.data.sources.sim_panel import panel_correlation, simulate_panel
from tsgan_lab.errors import TsganError


def test_the_noise_has_the_stated_correlation_and_persistence():
    frame = simulate_panel(width=5, length=168 * 200, correlation=0.7)
    noise = frame - frame.groupby(np.arange(len(frame)) % 168).transform("mean")
    stated = panel_correlation(5, 0.7)
    assert stated[0] == pytest.approx([1, *(0.7 * np.cos(np.radians([30, 60, 90, 120])))])
    assert noise.corr().to_numpy() == pytest.approx(stated, abs=0.03)
    assert noise.iloc[:, 0].autocorr() == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("width", [1, 300])
def test_any_width_is_simulated_and_the_seed_decides_the_values(width):
    frame = simulate_panel(width, length=50, seed=1)
    assert frame.shape == (50, width)
    assert frame.equals(simulate_panel(width, length=50, seed=1))
    assert not frame.equals(simulate_panel(width, length=50, seed=2))


def test_an_impossible_correlation_is_refused():
    with pytest.raises(TsganError, match=r"correlation=1\.5"):
        SOURCES.build({"name": "sim_panel", "correlation": 1.5}, "data.source")
