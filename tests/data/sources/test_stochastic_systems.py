import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tsgan_lab.data.sources import SOURCES
from tsgan_lab.data.sources.bigaussian_ar1 import continue_ar1, simulate_bigaussian_ar1
from tsgan_lab.data.sources.lorenz import continue_lorenz, integrate_lorenz, simulate_lorenz
from tsgan_lab.data.sources.mackey_glass import (
    clean_mackey_glass,
    simulate_mackey_glass,
    solve_mackey_glass,
)


def two_peaked_cdf(x):
    return (stats.norm.cdf(x, -0.4, 0.2) + stats.norm.cdf(x, 0.4, 0.2)) / 2


@pytest.mark.parametrize("name", ["bigaussian_ar1", "mackey_glass", "lorenz"])
def test_the_seed_decides_the_series(name):
    simulate = SOURCES.get(name)
    first = simulate(length=301, seed=1)
    assert len(first) == 301
    assert first.equals(simulate(length=301, seed=1))
    assert not np.allclose(first, simulate(length=301, seed=2), atol=0.1)


def test_ar1_has_its_coefficient_variance_and_noise():
    x = simulate_bigaussian_ar1(100_000)["x"].to_numpy()
    assert np.polyfit(x[:-1], x[1:], 1)[0] == pytest.approx(0.8, abs=0.006)
    assert x.var() == pytest.approx(0.2 / (1 - 0.8**2), rel=0.03)
    assert stats.kstest(x[1:] - 0.8 * x[:-1], two_peaked_cdf).pvalue > 0.01


def test_ar1_paths_forget_their_start_geometrically():
    paths = continue_ar1(np.full(20_000, 5.0), 4, np.random.default_rng(0))
    np.testing.assert_allclose(paths.mean(0), 5 * 0.8 ** np.arange(1, 5), atol=0.02)


def test_mackey_glass_agrees_with_an_adaptive_solver():
    past, start, expected = (lambda t: [0.7]), [0.7], []
    for begin in range(0, 170, 17):

        def slope(t, x, past=past):
            return 0.2 * past(t - 17)[0] / (1 + past(t - 17)[0] ** 10) - 0.1 * x

        piece = solve_ivp(
            slope, (begin, begin + 17), start, dense_output=True, rtol=1e-8, atol=1e-9
        )
        past, start = piece.sol, piece.y[:, -1]
        expected.extend(past(np.arange(begin + 1, begin + 18))[0])
    np.testing.assert_allclose(solve_mackey_glass(0.7, 170), expected, atol=2e-4)


def test_mackey_glass_is_chaotic_with_a_cycle_near_fifty():
    x = solve_mackey_glass(0.7, 20_000)
    apart = np.abs(x - solve_mackey_glass(0.7 + 1e-8, 20_000))
    assert apart[:200].max() < 1e-6 and apart[-1000:].max() > 0.1
    power = np.abs(np.fft.rfft(x - x.mean()))
    assert 48 < len(x) / power.argmax() < 52


def test_mackey_glass_noise_is_white_two_peaked_and_a_fifth_of_the_signal():
    clean = clean_mackey_glass(30_000, 3)
    noise = simulate_mackey_glass(30_000, 3)["x"].to_numpy() - clean
    assert noise.std() / clean.std() == pytest.approx(0.2, rel=0.02)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.02
    assert stats.kstest(noise / noise.std() * 0.2**0.5, two_peaked_cdf).pvalue > 0.01


def test_lorenz_without_noise_agrees_with_an_adaptive_solver():
    def slope(t, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]

    times = 0.02 * np.arange(1, 51)
    expected = solve_ivp(slope, (0, 1), [-5, -7, 20], t_eval=times, rtol=1e-9).y.T
    states = list(integrate_lorenz((-5.0, -7.0, 20.0), [(0.0, 0.0, 0.0)] * 200))
    np.testing.assert_allclose(states, expected, atol=0.05)


def test_lorenz_obeys_the_moment_equations_of_its_stationary_state():
    x, y, z = simulate_lorenz(60_000).to_numpy().T
    # By Itô's formula, from E dz = 0 and E d(x²) = 0; 50 = 4² + 5² + 3².
    assert (x * y).mean() == pytest.approx(8 / 3 * z.mean(), rel=0.02)
    assert 20 * (x * x - x * y).mean() == pytest.approx(50, rel=0.1)


def test_one_lorenz_step_from_the_origin_has_the_linearised_covariance():
    drift = np.array([[-10, 10, 0], [28, -1, 0], [0, 0, -8 / 3]])
    matrix = np.array([[4, 5, 3], [5, 5, 6], [3, 6, 10]])
    spread = [expm(drift * t) @ matrix for t in np.linspace(0.0001, 0.0199, 100)]
    expected = 0.02 * np.mean([s @ s.T for s in spread], 0)
    steps = continue_lorenz(np.zeros((40_000, 3)), 1, np.random.default_rng(0))[:, 0]
    np.testing.assert_allclose(np.cov(steps.T), expected, rtol=0.06)
