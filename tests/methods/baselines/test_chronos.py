"""The pre-trained marginals. Unless a test is marked, a stand-in takes the network's place."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.signal import lfilter

import tsgan_lab
from tests.running.small_runs import metrics_of
from tsgan_lab import TsganError
from tsgan_lab.methods.baselines.chronos import pretrained
from tsgan_lab.methods.baselines.chronos.forecaster import ArmaCopula
from tsgan_lab.methods.baselines.chronos.marginals import as_knots
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.marginals import knot_scores

LEVELS = torch.tensor([0.01, *np.arange(1, 20) / 20, 0.99]).float()


def test_the_knots_follow_a_laplace_distribution_into_both_tails():
    knots = as_knots(LEVELS, torch.tensor(stats.laplace.ppf(LEVELS)).float())
    true = stats.laplace.ppf(stats.norm.cdf(knot_scores(knots)))
    np.testing.assert_allclose(knots[[0, -1]], true[[0, -1]], rtol=1e-3)
    np.testing.assert_allclose(knots, true, atol=0.08)


@pytest.mark.parametrize("roots", [[0], [0.8], [1], [0.95, 0.6]])
def test_the_copula_has_the_correlation_of_an_autoregression_beyond_the_fitted_leads(roots):
    effect = lfilter([1], np.poly(roots), np.eye(40), axis=0)
    effect /= np.linalg.norm(effect, axis=1, keepdims=True)
    scores = torch.tensor(np.random.default_rng(0).normal(size=(300, 1, 40)) @ effect.T).float()
    copula = ArmaCopula()
    copula.fit(Residuals([], scores[..., :20], 300, torch.zeros(0)))
    factor = copula.first_leads(40)[0]
    np.testing.assert_allclose(factor @ factor.T, effect @ effect.T, atol=0.12)


@pytest.mark.slow
def test_the_blend_leans_on_whichever_part_was_right():
    """The stand-in knows only a history's mean and sd, so it cannot follow a cycle."""
    cycle = 10 * np.sin(np.arange(1500) * 2 * np.pi / 24)
    frame = pd.DataFrame(index=pd.date_range("2024", periods=1500, freq="h"))
    frame["y"] = cycle + np.random.default_rng(0).normal(size=1500)
    model = tsgan_lab.fit(
        frame.iloc[:-12], "pathgan_chronos", 12, overrides=["trainer.max_steps=4"]
    )
    assert np.abs(model.forecast().mean().y - cycle[-12:]).mean() < 1


@pytest.mark.slow
def test_a_blend_keeps_exact_zeros():
    rng = np.random.default_rng(0)
    rain = pd.DataFrame({"rain": rng.exponential(5, 600) * (rng.random(600) < 0.3)})
    *parts, blend = (
        (tsgan_lab.fit(rain, name, 2).forecast(paths=1000).samples == 0).mean()
        for name in ("chronos", "pathgan", "pathgan_chronos")
    )
    assert 0.2 < min(parts) - 0.02 <= blend <= max(parts) + 0.02


@pytest.mark.slow
def test_as_a_baseline_it_is_backtested_from_few_origins(hourly, command, tmp_path):
    hourly(3000).to_csv("load.csv")
    keys = ["data=file", "data.path=load.csv", "data.horizon=3", "hydra.run.dir=run", "logger=none"]
    command("train", "model=ar1", "baselines=[chronos]", *keys)
    scores = metrics_of(tmp_path / "run")["test"]
    assert (
        20 <= scores["chronos"]["one_step"]["origins"] == scores["ar1"]["one_step"]["origins"] <= 60
    )


@pytest.mark.pretrained
def test_without_the_extra_the_message_says_what_to_install(hourly, monkeypatch):
    monkeypatch.setattr(pretrained, "find_spec", lambda name: None)
    with pytest.raises(TsganError, match=r"pip install 'tsgan-lab\[chronos\]'"):
        tsgan_lab.fit(hourly(), "pathgan_chronos", 3)


@pytest.fixture
def empty_cache(monkeypatch):
    """The hub's client, with nothing cached. The list tells of each download that was asked for."""
    import huggingface_hub

    downloads = []

    def snapshot_download(name, local_files_only, **_):
        downloads.extend([] if local_files_only else [name])
        raise OSError("no route")

    monkeypatch.setattr(huggingface_hub, "snapshot_download", snapshot_download)
    pretrained._network.cache_clear()
    return downloads


@pytest.mark.pretrained
def test_offline_with_nothing_cached_the_message_says_what_to_fetch(
    hourly, monkeypatch, empty_cache
):
    with pytest.raises(
        TsganError, match=r"no route\. Fetch it with `hf download amazon/chronos-2`"
    ):
        tsgan_lab.fit(hourly(), "chronos", 3)
    monkeypatch.setenv("TSGAN_OFFLINE", "1")
    with pytest.raises(TsganError, match=r"TSGAN_OFFLINE forbids a download\. Fetch it with"):
        tsgan_lab.fit(hourly(), "chronos", 3)
    assert empty_cache == ["amazon/chronos-2"]


def test_a_saved_model_cannot_choose_what_is_downloaded(hourly, tmp_path, monkeypatch, request):
    tsgan_lab.fit(hourly(), "chronos", 3).save(tmp_path)
    description = json.loads((tmp_path / "model.json").read_text())
    description["generator"]["pretrained"] = "someone/else"
    (tmp_path / "model.json").write_text(json.dumps(description))
    monkeypatch.undo()
    monkeypatch.delenv("TSGAN_OFFLINE")
    downloads = request.getfixturevalue("empty_cache")
    with pytest.raises(
        TsganError, match=r"not in the cache\. Fetch it with `hf download someone/else`"
    ):
        tsgan_lab.load(tmp_path).forecast()
    assert downloads == []


@pytest.mark.pretrained
@pytest.mark.slow
def test_the_paths_have_the_quantiles_of_the_real_network_also_after_saving(hourly, tmp_path):
    from chronos import Chronos2Pipeline

    frame = hourly(300, 2)
    tsgan_lab.fit(frame, "chronos", 20).save(tmp_path)
    assert (tmp_path / "weights.safetensors").stat().st_size < 2e6  # the network has 478 MB
    samples = tsgan_lab.load(tmp_path).forecast(paths=8000).samples
    (theirs,), _ = Chronos2Pipeline.from_pretrained(pretrained.DEFAULT).predict_quantiles(
        [torch.tensor(frame.to_numpy().T).float()], 20, [0.1, 0.5, 0.9]
    )
    error = np.quantile(samples, [0.1, 0.5, 0.9], axis=0) - theirs.numpy().T
    assert np.abs(error / samples.std(0)).max() < 0.12


@pytest.mark.parametrize("name", ["chronos", "pathgan_chronos"])
@pytest.mark.pretrained
@pytest.mark.slow
def test_the_real_network_reads_covariates_and_holidays(name):
    import holidays

    rng, days = np.random.default_rng(0), pd.date_range("2021-01-01", "2024-05-12")
    closed = pd.Index(days.date).isin(list(holidays.DE(years=range(2021, 2025))))
    offer = rng.normal(size=len(days))
    sales = 100 + 10 * offer - 60 * closed + rng.normal(size=len(days))
    table = pd.DataFrame({"sales": sales, "offer": offer}, days)
    keys = ["data.holidays=DE", "data.known_covariates=[offer]", "trainer.max_steps=20"]
    model = tsgan_lab.fit(table.iloc[:-14], name, 14, overrides=keys)
    errors = model.forecast(covariates=table[["offer"]]).mean().sales - sales[-14:]
    assert closed[-14:].sum() == 2
    assert errors[~closed[-14:]].abs().mean() < 3 and errors.abs().max() < 20
