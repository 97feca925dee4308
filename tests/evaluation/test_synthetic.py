import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.dependence import autocorrelation, cross_correlation, spectrum
from tsgan_lab.evaluation.synthetic import check_synthetic


def process(rows, seed):
    """Two AR(1) columns of coefficient 0.8, sd 1 and correlation 0.6."""
    noise = np.random.default_rng(seed).normal(size=(rows, 2)) @ [[1, 0.6], [0, 0.8]]
    return lfilter([0.6], [1, -0.8], noise, axis=0)


def with_gaps(values, share):
    return np.where(np.random.default_rng(9).random(values.shape) < share, np.nan, values)


def scores_of(synthetic, gaps=0.0):
    train, later = (with_gaps(process(rows, rows), gaps) for rows in (4000, 1000))
    return check_synthetic(train, later, synthetic[None]).scores


def test_without_gaps_the_acf_is_statsmodels():
    values = process(300, 0)
    assert autocorrelation(values, 20)[:, 1] == pytest.approx(acf(values[:, 1], nlags=20))


def test_gaps_bias_neither_acf_nor_spectrum_nor_correlation():
    values = with_gaps(process(200_000, 0), 0.4)
    measured = autocorrelation(values, 80)
    assert measured[:, 0] == pytest.approx(0.8 ** np.arange(81), abs=0.02)
    exact = 0.36 / (1.64 - 1.6 * np.cos(np.linspace(0, np.pi, 81)))
    assert spectrum(measured)[:, 0] == pytest.approx(exact, rel=0.25)
    assert cross_correlation(values)[0, 1] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("gaps", [0.0, 0.4])
def test_the_true_process_scores_like_real_rows(gaps):
    scores = scores_of(process(1000, 2), gaps)
    assert scores["classifier_accuracy"]["synthetic"] == pytest.approx(0.5, abs=0.12)
    for name, score in scores.items():
        slack = 1.0 if name == "spectrum_db" else 0.12
        assert score["synthetic"] == pytest.approx(score["real"], abs=slack), name


def test_shuffled_rows_pass_on_marginals_and_fail_on_dependence():
    scores = scores_of(np.random.default_rng(0).permutation(process(1000, 2)))
    assert scores["marginal_ks"]["synthetic"] < 0.1
    assert scores["spectrum_db"]["synthetic"] > 3 * scores["spectrum_db"]["real"]
    assert scores["acf_error"]["synthetic"] > 0.015
    assert scores["classifier_accuracy"]["synthetic"] > 0.95
    assert scores["transfer_rmse"] == pytest.approx({"synthetic": 1.0, "real": 0.6}, abs=0.1)


def test_wrong_scale_and_lost_correlation_are_each_measured():
    scores = scores_of(2 * np.c_[process(1000, 2)[:, 0], process(1000, 3)[:, 0]])
    assert scores["sd_ratio"]["synthetic"] == pytest.approx(2, rel=0.1)
    assert scores["marginal_ks"]["synthetic"] == pytest.approx(0.16, abs=0.06)
    assert scores["cross_correlation_error"]["synthetic"] == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize("gaps", [0.0, 0.4])
def test_a_copy_of_training_rows_is_found(gaps):
    nearest = scores_of(process(4000, 4000)[137:1137], gaps)["nearest_window"]
    assert nearest["synthetic"] < 1e-6
    assert nearest["real"] > 0.3


def test_a_collapsed_generator_is_scored_and_constant_columns_are_left_out():
    train, later = (np.c_[np.ones(rows), process(rows, rows)] for rows in (200, 20))
    checks = check_synthetic(train, later, np.zeros((2, 20, 3)))
    assert checks.columns == [1, 2]
    assert checks.scores["sd_ratio"]["synthetic"] == pytest.approx(0)
    assert np.isfinite([score["synthetic"] for score in checks.scores.values()]).all()


@pytest.mark.parametrize("paths", [np.full((1, 50, 2), np.inf), np.zeros((1, 49, 2))])
def test_paths_that_blew_up_or_do_not_match_are_refused(paths):
    with pytest.raises(TsganError, match="finite synthetic paths"):
        check_synthetic(process(100, 0), process(50, 1), paths)
