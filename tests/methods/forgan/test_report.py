import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from tsgan_lab.methods.forgan.report import autocorrelation, significance_band


@pytest.mark.filterwarnings("ignore:acf currently returns:FutureWarning")
def test_the_acf_and_its_band_are_those_of_statsmodels():
    values = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(120))
    expected, interval = acf(values, nlags=119, alpha=0.05)[:2]
    np.testing.assert_allclose(autocorrelation(values), expected, atol=1e-12)
    np.testing.assert_allclose(significance_band(values), interval[:, 1] - expected, rtol=1e-6)
