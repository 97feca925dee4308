import numpy as np
import pytest
import scoringrules as sr

from tsgan_lab.evaluation import metrics as m
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.evaluation.path_metrics import Crossing, PathQuestion
from tsgan_lab.evaluation.point_metrics import MAE, MAPE, RMSE
from tsgan_lab.inference.questions import steepest_ramp

RNG = np.random.default_rng(0)
SAMPLES = RNG.gamma(2.0, size=(21, 12, 5, 2)) + 3
TRUTH = RNG.gamma(2.0, size=(12, 5, 2)) + 3
MEMBERS = SAMPLES.reshape(21, 12, 10).transpose(1, 0, 2)  # [origin, member, variable]


def score(metric, samples=SAMPLES, truth=TRUTH, chunk=5):
    for start in range(0, len(truth), chunk):
        origins = slice(start, start + chunk)
        metric.update(Outcome(samples[:, origins], truth[origins], origins))
    return metric.compute().numpy()


def fair_crps(samples, truth):
    return sr.crps_ensemble(truth, np.moveaxis(samples, 0, -1), estimator="fair", backend="numpy")


def test_crps_matches_scoringrules_overall_and_along_each_axis():
    cells = fair_crps(SAMPLES, TRUTH)
    assert score(m.CRPS()) == pytest.approx(cells.mean())
    assert score(m.CRPS(np.array([2.0, 4.0]))) == pytest.approx((cells / [2, 4]).mean())
    for axis, others in enumerate([(1, 2), (0, 2), (0, 1)]):
        assert score(m.CRPSAlong(axis, TRUTH.shape[axis])) == pytest.approx(cells.mean(others))
    assert score(m.CRPSOfSum()) == pytest.approx(fair_crps(SAMPLES.sum(3), TRUTH.sum(2)).mean())


def test_energy_score_matches_scoringrules():
    theirs = sr.es_ensemble(TRUTH.reshape(12, 10), MEMBERS, estimator="fair", backend="numpy")
    assert score(m.EnergyScore()) == pytest.approx(theirs.mean())


def test_variogram_score_matches_scoringrules_per_ordered_pair():
    theirs = sr.vs_ensemble(TRUTH.reshape(12, 10), MEMBERS, p=0.5, backend="numpy")
    assert score(m.VariogramScore()) == pytest.approx(theirs.mean() / (10 * 9))


def test_pinball_and_width_match_weibull_quantiles():
    low, high = np.quantile(SAMPLES, [0.05, 0.95], axis=0, method="weibull")
    theirs = sr.quantile_score(TRUTH, high, 0.95, backend="numpy").mean()
    assert score(m.Pinball([0.95])) == pytest.approx(theirs)
    assert score(m.IntervalWidth(0.9)) == pytest.approx((high - low).mean())


def test_a_perfect_sampler_covers_exactly_and_has_the_closed_form_crps():
    draws = np.random.default_rng(1).standard_normal((40, 400, 100, 1))
    samples, truth = draws[1:], draws[0]
    assert score(m.Coverage(), samples, truth, 400) == pytest.approx(m.LEVELS, abs=0.007)
    assert score(m.CoverageSAD(), samples, truth, 400) < 0.02
    assert score(m.CRPS(), samples, truth, 400) == pytest.approx(1 / np.sqrt(np.pi), rel=0.01)
    assert score(m.SpreadOverError(), samples, truth, 400) == pytest.approx(1, abs=0.04)


def test_point_errors_of_the_mean_and_of_each_draw():
    error = SAMPLES.mean(0) - TRUTH
    assert score(RMSE()) == pytest.approx(np.sqrt((error**2).mean()))
    assert score(MAPE()) == pytest.approx(100 * np.abs(error / TRUTH).mean())
    assert score(MAE(draws=21)) == pytest.approx(np.abs(SAMPLES - TRUTH).mean((1, 2, 3)))


def test_histogram_kl_approaches_that_of_two_normals():
    rng = np.random.default_rng(2)
    truth, samples = rng.normal(0, 1, (500, 200, 1)), rng.normal(0.5, 1, (4, 500, 200, 1))
    kl = score(m.HistogramKL(truth.min((0, 1)), truth.max((0, 1))), samples, truth, 250)
    assert kl == pytest.approx(0.5**2 / 2, rel=0.05)


@pytest.mark.parametrize(
    "make",
    [m.CRPS, m.CRPSOfSum, m.EnergyScore, m.VariogramScore, m.Pinball, m.Coverage, RMSE, MAPE],
)
def test_a_column_of_gaps_is_not_scored(make):
    truth = TRUTH.copy()
    truth[..., 1] = np.nan
    assert score(make(), truth=truth) == pytest.approx(
        score(make(), SAMPLES[..., :1], TRUTH[..., :1])
    )


def test_path_questions_are_scored_on_their_answers():
    real, drawn = (np.abs(np.diff(a, axis=-2)).max(-2) for a in (TRUTH, SAMPLES))
    expected = [real.mean(), drawn.mean(), fair_crps(drawn, real).mean()]
    assert score(PathQuestion(steepest_ramp))[:3] == pytest.approx(expected)
    chance, crossed = (SAMPLES > 7).any(2).mean(0), (TRUTH > 7).any(1).astype(float)
    brier = sr.brier_score(crossed, chance, backend="numpy").mean()
    assert score(Crossing(np.array([7.0, 7.0])))[2] == pytest.approx(brier)
