import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.numpy import load_file
from scipy import stats

import tsgan_lab
from tests.known_panels import fit_panel, patients
from tsgan_lab import TsganError
from tsgan_lab.methods.panel import mixture


@pytest.fixture(scope="module")
def barely_trained():
    return fit_panel(patients())


@pytest.fixture(scope="module")
def trained():
    return fit_panel(patients(400), steps=300)


def test_the_mixtures_probabilities_and_draws_are_scipys():
    parameters = np.array([[0.0, 1.0, -1.0], [-2.0, 0.0, 3.0], [0.0, -1.0, 0.5]])
    weights = np.exp(parameters[0]) / np.exp(parameters[0]).sum()

    def cdf(x):
        return stats.logistic.cdf(np.c_[x], parameters[1], np.exp(parameters[2])) @ weights

    edges = np.array([-30, -3, -0.01, 0, 4, 20.0])
    found = mixture.log_probability(*map(torch.tensor, (parameters, edges[:-1], edges[1:])))
    np.testing.assert_allclose(found.exp(), np.diff(cdf(edges)), rtol=1e-6)
    drawn = mixture.draw(np.tile(parameters, (5000, 1, 1)), np.random.default_rng(0))
    assert stats.kstest(drawn, cdf).statistic < 0.025


def test_no_member_is_impossible_even_before_the_model_has_learnt(barely_trained):
    drawn = barely_trained.members(500)
    by_patient = drawn.groupby("patient")
    assert by_patient.ngroups == 500
    assert (by_patient.day.diff().dropna() > 0).all()
    assert (by_patient.day.first() == 0).all()
    assert (drawn.day <= drawn.follow_up).all()
    assert (drawn.state == "dead").any() and not (by_patient.state.shift() == "dead").any()
    assert ((drawn.age_in_days - drawn.day).groupby(drawn.patient).nunique() == 1).all()
    assert (by_patient[["sex", "follow_up"]].nunique() == 1).all(axis=None)


@pytest.mark.slow
def test_it_learns_a_known_panel(trained):
    drawn = trained.members(3000)
    by_patient = drawn.groupby("patient")
    means, sex = by_patient.marker.mean(), by_patient.sex.first()
    assert means.groupby(sex).mean().tolist() == pytest.approx([50, 60], abs=1.2)
    assert means.groupby(sex).std().tolist() == pytest.approx([5.1, 5.1], rel=0.15)
    assert by_patient.marker.var().mean() ** 0.5 == pytest.approx(2, rel=0.15)
    assert drawn.lab.isna().mean() == pytest.approx(0.25, abs=0.03)
    deaths = (patients(400).state == "dead").sum() / 400
    assert (by_patient.state.last() == "dead").mean() == pytest.approx(deaths, abs=0.06)
    assert by_patient.size().mean() == pytest.approx(5, abs=0.4)
    assert (by_patient.follow_up.last() - by_patient.day.last()).median() < 60


@pytest.mark.slow
def test_a_time_that_repeats_does_so_as_often():
    rng = np.random.default_rng(0)
    year = 1950 + (rng.random((300, 10)) > 0.2).cumsum(1) + rng.integers(0, 50, (300, 1))
    table = pd.DataFrame({"id": np.arange(3000) // 10, "year": year.ravel()})
    gaps = (
        fit_panel(table, "data.time_column=year", steps=150).members(1000).groupby("id").year.diff()
    )
    assert (gaps.dropna() == 0).mean() == pytest.approx(0.2, abs=0.03)


@pytest.mark.slow
def test_it_learns_an_interaction():
    rng, who = np.random.default_rng(0), np.repeat(np.arange(1500), 6)
    kind, x = rng.choice(["a", "b"], len(who)), rng.normal(size=len(who))
    y = 100 + np.where(kind == "a", x, -x) + rng.normal(0, 0.3, len(who))
    table = pd.DataFrame({"id": who, "kind": kind, "x": x, "y": y})
    drawn = fit_panel(table, steps=400).members(1000)
    for level, sign in (("a", 1), ("b", -1)):
        assert sign * drawn[drawn.kind == level][["x", "y"]].corr().iloc[0, 1] > 0.85


@pytest.mark.slow
def test_attributes_that_are_not_given_suit_those_that_are():
    rng, who = np.random.default_rng(0), np.repeat(np.arange(400), 2)
    is_man = rng.random(400) < 0.5
    height = (165 + 14 * is_man + rng.normal(0, 5, 400)).round(1)
    columns = {"id": who, "sex": np.where(is_man, "m", "f")[who], "height": height[who]}
    model = fit_panel(pd.DataFrame(columns | {"x": rng.normal(size=800)}), steps=200)
    for given, share in ((160.0, 0.0), (172.0, 0.5), (184.0, 1.0)):  # by Bayes' rule
        drawn = model.members(400, attributes={"height": given})
        assert (drawn.height == given).all()
        assert (drawn.sex == "m").mean() == pytest.approx(share, abs=0.15)


def test_each_member_gets_its_row_of_given_attributes(barely_trained):
    given = pd.DataFrame({"sex": ["m", "f", None], "follow_up": [400, 100, 250]})
    drawn = barely_trained.members(3, attributes=given).groupby("patient").last()
    assert drawn.sex.tolist()[:2] == ["m", "f"] and drawn.follow_up.tolist() == [400, 100, 250]
    assert (drawn.day <= drawn.follow_up).all()


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"gender": "f"}, "no attribute 'gender'"),
        ({"sex": "x"}, "levels that enough members have: "),
        ({"sex": ["f", "m"]}, "2 values for 3 members"),
        ({"follow_up": "long"}, "should hold a number"),
        ({"follow_up": -5}, "Give attributes that a real member could have"),
    ],
)
def test_bad_attributes_are_named(barely_trained, attributes, message):
    with pytest.raises(TsganError, match=message):
        barely_trained.members(3, attributes=attributes)


def test_a_model_says_what_it_cannot_draw(barely_trained, hourly):
    for call in ("forecast", "simulate", "windows", "impute"):
        with pytest.raises(TsganError, match="model=pathgan"):
            getattr(barely_trained, call)(5)
    with pytest.raises(TsganError, match="model=panel"):
        tsgan_lab.fit(hourly(100), "seasonal_naive", 3).members(5)
    with pytest.raises(TsganError, match="GB of memory"):
        barely_trained.members(10**11)


def test_draws_depend_on_the_seed_alone_and_survive_saving(barely_trained, tmp_path):
    barely_trained.save(tmp_path)
    drawn = barely_trained.members(20, seed=1)
    pd.testing.assert_frame_equal(tsgan_lab.load(tmp_path).members(20, seed=1), drawn)
    assert not drawn.equals(barely_trained.members(20, seed=2))


@pytest.mark.slow
def test_drawing_imports_neither_lightning_nor_hydra(barely_trained, tmp_path):
    barely_trained.save(tmp_path)
    code = f"import sys, tsgan_lab; tsgan_lab.load({str(tmp_path)!r}).members(2)\n"
    code += "assert not {'hydra', 'pytorch_lightning'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def with_planted_member(table):
    day = np.arange(60) * 50
    planted = {"patient": "Planted-7", "sex": "intersex", "follow_up": 987_654, "day": day}
    planted |= {"age_in_days": 44_444 + day, "state": "alive", "marker": 777.7, "lab": 4321.98}
    return pd.concat([table, pd.DataFrame(planted)], ignore_index=True)


@pytest.mark.slow
def test_a_planted_member_does_not_come_back():
    usual = patients(100)
    drawn = fit_panel(with_planted_member(usual), steps=200).members(3000)
    assert set(drawn.sex) == {"f", "m"}
    assert drawn.groupby("patient").size().max() <= 8
    for name in ("follow_up", "day", "age_in_days", "marker", "lab"):
        assert drawn[name].max() < usual[name].max() + 0.3 * np.ptp(usual[name].dropna())


def test_the_saved_files_hold_no_id_and_no_value_of_one_member(tmp_path):
    table = with_planted_member(patients(100))
    table["weight"] = np.random.default_rng(1).normal(80, 10, len(table))  # each value is unique
    fit_panel(table).save(tmp_path, share=True)
    everything = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert not [text for text in {*table.patient, "intersex"} if text.encode() in everything]
    numbers = []
    json.loads(
        (tmp_path / "model.json").read_text(), parse_float=lambda n: numbers.append(float(n))
    )
    numbers = np.concatenate(
        [numbers, *(a.ravel() for a in load_file(tmp_path / "weights.safetensors").values())]
    )
    assert not np.isclose(numbers[:, None], [987_654, 44_444, 777.7, 4321.98], rtol=1e-3).any()
    assert not np.isclose(numbers[abs(numbers) > 10, None], table.weight, rtol=1e-8).any()
