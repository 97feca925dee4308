import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from tsgan_lab.evaluation.realism import timegan, traits
from tsgan_lab.evaluation.realism.cutting import Cut, closed
from tsgan_lab.evaluation.realism.judge import held_out_auc, judge, real_against_real

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(3, 1000, 6, 1))


def test_the_judge_nears_the_best_possible_accuracy_and_no_more():
    real, same, other = NOISE
    assert abs(judge(Cut.independent(real), Cut.independent(same), ["x"]).score) < 0.04
    shifted = judge(Cut.independent(real), Cut.independent(other + 2 / 6**0.5), ["x"])
    assert shifted.score == pytest.approx(norm.cdf(1) - 0.5 - 0.01, abs=0.03)
    assert shifted.giveaways[0].clue == "the mean value of 'x'"
    assert shifted.giveaways[0].synthetic[1] == pytest.approx(2 / 6**0.5, abs=0.06)


def test_overlap_and_gaps_give_nothing_away():
    rng = np.random.default_rng(1)
    series, other = lfilter([1], [1, -0.5], rng.normal(size=(2, 1, 2400, 1)), axis=2)
    series[rng.random(series.shape) < 0.2] = np.nan
    real = Cut.of(series, 8, 1000)
    assert abs(judge(real, Cut.of(other, 8, 1000), ["x"]).score) < 0.06
    assert abs(real_against_real(real, ["x"])) < 0.07


def test_the_quick_judge_gives_the_area_under_the_curve():
    real, _, other = NOISE
    edge = held_out_auc(real, other + 2 / 6**0.5, np.arange(1000) >= 600)
    assert edge == pytest.approx(norm.cdf(2**0.5) - 0.5, abs=0.04)


def test_gaps_are_closed_from_the_past_first():
    window = np.array([np.nan, 1, np.nan, 3, np.nan])[None, :, None]
    assert closed(window).ravel().tolist() == [1, 1, 1, 3, 3]


def test_nearest_distances_match_a_plain_search():
    series, synthetic = RNG.normal(size=(2, 40, 2)), RNG.normal(size=(9, 5, 2))
    known = [(m, s, series[m, s : s + 5]) for m in range(2) for s in range(36)]

    def nearest(window, member=-1, start=0):
        others = [w for m, s, w in known if m != member or abs(s - start) >= 5]
        return min(np.sqrt(np.mean((window - w) ** 2)) for w in others)

    ours, theirs = traits.nearest_distances(series, synthetic)
    assert ours == pytest.approx([nearest(window) for window in synthetic], abs=1e-5)
    assert sorted(theirs) == pytest.approx(sorted(nearest(w, m, s) for m, s, w in known), abs=1e-5)


def test_traits_of_a_gaussian_walk():
    moves = RNG.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (2000, 24))
    walks = moves.cumsum(1)
    assert traits.tail_weight(walks) == pytest.approx(
        norm.ppf(0.9975) / (2 / np.pi) ** 0.5, abs=0.1
    )
    assert traits.clustering(walks) == pytest.approx(0, abs=0.02)
    assert traits.move_correlations(walks) == pytest.approx(0.5, abs=0.02)
    bursts = (moves * RNG.choice([0.2, 2], (2000, 1, 1))).cumsum(1)
    assert traits.clustering(bursts).min() > 0.3
    shuffled = RNG.permuted(walks, axis=1)
    from_shuffled, from_real = traits.transfer_errors(Cut.independent(walks), shuffled)
    assert from_real == pytest.approx(1, abs=0.07) and from_shuffled > 1.5


def test_timegans_scores_tell_a_shift_and_reach_the_error_of_the_median():
    real, same, other = RNG.random((3, 600, 3, 4))
    assert timegan.discriminative_score(real, same, 0, steps=30) < 0.08
    assert timegan.discriminative_score(real, other + 9, 0, steps=150) > 0.4
    assert timegan.predictive_score(real, same, 0, steps=200) == pytest.approx(0.25, abs=0.02)
