"""The total over the series: its scores, and what the verdict says of them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from scipy import stats

from tests.running.small_runs import setup_of, small_config
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.evaluation.totals import Total
from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.verdict import verdict


def test_each_values_total_is_scored_over_the_observed_series():
    rng = np.random.default_rng(0)
    samples, truth = rng.normal(9, 1, (20, 6, 4, 6)), rng.normal(10, 1, (6, 4, 6))
    truth[rng.random(truth.shape) < 0.3] = truth[0, 0] = np.nan
    metric = Total(values=2)
    metric.update(Outcome(samples, truth))
    for value, scores in enumerate(metric.compute().tolist()):
        observed = ~np.isnan(truth[..., value::2])
        real = np.nansum(truth[..., value::2], -1)[observed.any(-1)]
        drawn = (samples[..., value::2] * observed).sum(-1)[:, observed.any(-1)]
        crps = sr.crps_ensemble(real, drawn.T, estimator="fair", backend="numpy").mean()
        low, high = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")
        held, bias = ((low <= real) & (real <= high)).mean(), drawn.mean() / real.mean() - 1
        assert scores == pytest.approx([real.mean(), drawn.mean(), crps, held, bias])


class Normal:
    """Draws N(10, 1) in each column, with this correlation between any two."""

    def __init__(self, columns, correlation):
        self.columns, self.correlation = columns, correlation

    def chunks(self, origins, horizon, paths):
        return [slice(0, origins)]

    def draw(self, origins, horizon, paths, seed):
        noise = np.random.default_rng(seed).normal(
            size=(paths, len(origins), horizon, 1 + self.columns)
        )
        return (
            10
            + self.correlation**0.5 * noise[..., :1]
            + (1 - self.correlation) ** 0.5 * noise[..., 1:]
        )


def evidence_of(columns, drawn_correlation, collection=False, scale=1):
    """A backtest on series whose true correlation is 0.5."""
    frame = pd.DataFrame(Normal(columns, 0.5).draw([0], 3000, 1, 1)[0, 0] * scale).add_prefix("s")
    config = small_config("model=seasonal_naive")
    config["data"]["collection"] = collection
    dataset = setup_of(config, frame).dataset
    test = Backtest(dataset, np.arange(2400, 2997, 3), 3, 39, 0)
    scores = {"ours": {"horizon": test.full(Normal(columns, drawn_correlation))}}
    model = SimpleNamespace(sampler=SimpleNamespace(point_forecast=False, conditional=True))
    return Evidence(dataset, {"ours": model}, test, scores)


def test_the_verdict_warns_of_independent_draws_of_series_that_share_shocks():
    independent, joint = evidence_of(12, 0), evidence_of(12, 0.5)
    expected = 2 * stats.norm.cdf(stats.norm.ppf(0.95) / np.sqrt(1 + 11 * 0.5)) - 1
    totals = independent.horizon_scores("totals")["ours"]
    assert totals["total"]["coverage_90"] == pytest.approx(expected, abs=0.06)  # 3 standard errors
    assert "far too little:" in verdict(independent)[-1]
    two_origins = replace(independent.test, origins=np.array([2400, 2900]))
    assert "on a short test" in verdict(replace(independent, test=two_origins))[-1]
    assert verdict(joint)[-1].startswith("For the total over the 12 series")


def test_the_verdict_leaves_out_a_sum_of_what_may_be_different_units():
    for evidence in (evidence_of(3, 0), evidence_of(12, 0, scale=np.r_[20, np.ones(11)])):
        assert evidence.horizon_scores("totals")["ours"] and "total" not in str(verdict(evidence))


def test_a_collection_is_summed_however_small_and_a_sample_is_named_as_one():
    evidence = evidence_of(3, 0.5, collection=True)
    sampled = replace(evidence, dataset=evidence.dataset.some(np.arange(2)), whole=evidence.dataset)
    assert "over the 3 series" in verdict(evidence)[-1]
    assert "over a sample of 2 of the 3 series" in verdict(sampled)[-1]
