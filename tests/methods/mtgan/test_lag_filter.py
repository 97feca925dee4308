import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg

from tsgan_lab.data.windows import Series
from tsgan_lab.methods.mtgan.lag_filter import (
    RunningSum,
    least_squares,
    seasonal_lags,
    weighted_lags,
)
from tsgan_lab.methods.mtgan.regression import generalised_least_squares

LAGS = [1, 2, 5]


def autoregressions(coefficients, rows):
    rng = np.random.default_rng(0)
    columns = [lfilter([1], [1, -c], rng.standard_normal(rows)) for c in coefficients]
    return torch.tensor(np.stack(columns, axis=1), dtype=torch.float32)


@pytest.mark.parametrize("width", [1, 3])
def test_each_sum_reads_the_rows_at_its_lags(width):
    torch.manual_seed(0)
    values, weights = torch.randn(2, 8, 3), torch.randn(3, width)
    expected = [
        sum(weight * values[:, row - lag] for lag, weight in zip(LAGS, weights, strict=True))
        for row in range(5, 9)
    ]
    torch.testing.assert_close(weighted_lags(values, LAGS, weights, 4), torch.stack(expected, 1))


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("steps", [1, 3, 12])
def test_a_running_sum_equals_the_sum_over_the_grown_path(width, steps):
    torch.manual_seed(0)
    history, weights = torch.randn(2, 6, 3), torch.randn(3, width)
    running = RunningSum(history, LAGS, weights, steps)
    paths = history.expand(4, -1, -1, -1)
    for row in torch.randn(steps, 4, 2, 3):
        expected = weighted_lags(paths.flatten(0, 1), LAGS, weights, 1).view(4, 2, 3)
        torch.testing.assert_close(running.next.expand(4, 2, 3), expected)
        running.append(row)
        paths = torch.cat([paths, row[:, :, None]], dim=2)


def test_the_lags_cover_the_last_period_and_flank_the_earlier_ones():
    assert seasonal_lags(24, 72) == [*range(1, 27), 47, 48, 49, 71, 72]


def test_least_squares_agrees_with_statsmodels():
    values = autoregressions([0.6], 500)
    expected = AutoReg(values[:, 0].double().numpy(), LAGS, trend="n").fit().params
    weights = least_squares(Series.of(values), LAGS, shared=True)
    assert weights[:, 0].numpy() == pytest.approx(expected, abs=1e-4)


def test_long_columns_get_their_own_weights_and_an_empty_one_gets_the_shared_weights():
    values = autoregressions([0.9, -0.5, 0.0], 30_000)
    values[:, 2] = torch.nan
    train = Series.of(values)
    weights = least_squares(train, [1], shared=False)
    assert weights[0, :2].tolist() == pytest.approx([0.9, -0.5], abs=0.03)
    torch.testing.assert_close(weights[:, 2:], least_squares(train, [1], shared=True))


def test_filled_gaps_are_not_fitted_as_targets():
    values = autoregressions([0.0], 8000)
    values[torch.arange(8000) % 100 < 50] = torch.nan
    assert least_squares(Series.of(values), [1], shared=True).item() == pytest.approx(0, abs=0.05)


def test_a_steadily_rising_column_does_not_pass_its_trend_to_the_others():
    values = torch.cat([autoregressions([0.3], 8000), torch.linspace(-2, 2, 8000)[:, None]], 1)
    weights = least_squares(Series.of(values), [1], shared=False)
    assert weights[0].tolist() == pytest.approx([0.3, 1.0], abs=0.07)


def test_the_effect_of_a_feature_is_found_under_persistent_errors_and_others_drop_out():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1500, 6))
    values = 2 * features[:, :1] + lfilter([1], [1, -0.95], rng.normal(size=(1500, 1)), axis=0)
    values[rng.random(1500) < 0.05] = np.nan
    series, features = Series.of(torch.tensor(values).float()), torch.tensor(features).float()
    weights, _ = generalised_least_squares(series, features, [1, 2, 3])
    # Ordinary least squares has a standard error of 0.08 here.
    np.testing.assert_allclose(weights[:, 0], [2, 0, 0, 0, 0, 0], atol=0.05)
