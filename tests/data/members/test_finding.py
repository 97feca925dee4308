import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.known_panels import fit_panel
from tsgan_lab.data.members.histogram import Histogram
from tsgan_lab.data.members.schema import Schema
from tsgan_lab.data.members.table import read_members
from tsgan_lab.data.reading import ReadOptions

WHO, ROW = np.repeat(np.arange(60), 5), np.tile(np.arange(5), 60)


def panel(seed=0):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(1, 9, (2, 300)).round(2)
    kind = rng.choice(["x", "y", "z"], 300)
    return pd.DataFrame({"id": WHO, "year": 2000 + WHO % 3 + ROW, "a": a, "b": b, "kind": kind})


def by_member(table, name):
    return table.groupby("id")[name]


LAWS = {
    "a sum": lambda t: t.a + t.b,
    "a product": lambda t: (10 * t.a * t.b).round(2),
    "a running total": lambda t: by_member(t, "a").cumsum(),
    "the first value": lambda t: by_member(t, "a").transform("first"),
    "the number of rows": lambda t: by_member(t, "a").transform("size"),
    "one index a year": lambda t: (100 + 7 * np.sin(t.year)).round(3),
    "one price a kind": lambda t: t.kind.map({"x": 1.5, "y": 20.0, "z": 7.25}),
}


@pytest.mark.parametrize("law", LAWS)
def test_a_column_that_follows_from_others_does_so_in_new_members(law):
    table = panel().drop(index=range(4, 300, 15))
    drawn = fit_panel(table.assign(c=LAWS[law](table))).members(100)
    np.testing.assert_allclose(drawn.c, LAWS[law](drawn), atol=0.0101)  # a tie may round either way


def test_orders_and_exclusions_hold_in_new_members():
    table = panel()
    table["low"] = table[["a", "b"]].min(axis=1) - 0.5 * (WHO % 2)
    table["dose"] = np.where(table.kind == "x", 0, table.b.to_numpy()[::-1])
    table["left"] = by_member(table.assign(out=table.a > 8), "out").cummax()
    drawn = fit_panel(table).members(300)
    assert (drawn.low <= drawn[["a", "b"]].min(axis=1)).all()
    assert ((drawn.dose == 0) == (drawn.kind == "x")).all()
    assert drawn.left.equals(by_member(drawn, "left").cummax())


@pytest.mark.parametrize("seed", range(3))
def test_independent_columns_have_no_rules(seed):
    schema = Schema.of(read_members(panel(seed).drop(columns="year"), ReadOptions()))
    assert schema.rules == []


def test_a_histogram_keeps_a_point_mass_and_the_shape_beside_it():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(4000) < 0.3, 0, rng.gamma(2, size=4000))
    drawn = Histogram.of(values, np.arange(4000), 0.0).value(rng.normal(size=20_000))
    assert (drawn == 0).mean() == pytest.approx(0.3, abs=0.02) and drawn.min() == 0
    assert stats.kstest(drawn[drawn > 0], stats.gamma(2).cdf).statistic < 0.03


def test_a_year_without_a_survey_is_never_drawn():
    years = np.array([70, 71, 73, 75, 77, 78, 80, 82])
    drawn = fit_panel(panel().assign(year=years[WHO % 4 + ROW])).members(200)
    assert set(drawn.year) == set(years)


@pytest.mark.slow
def test_an_age_mostly_keeps_pace_with_irregular_years():
    rng = np.random.default_rng(0)
    year = rng.integers(1, 5, (60, 5)).cumsum(1).ravel()
    table = pd.DataFrame(
        {"id": WHO, "year": year, "age": 20 + WHO + year + (rng.random(300) < 0.05)}
    )
    steps = (
        fit_panel(table, "data.time_column=year", steps=100)
        .members(300)
        .groupby("id")
        .diff()
        .dropna()
    )
    assert (steps.age == steps.year).mean() == pytest.approx(0.9, abs=0.06)


def test_a_number_that_is_drawn_again_does_not_turn_into_a_gap():
    table = panel()
    table["c"] = (table.b + 10 * table.a % 1).round(2).mask(ROW % 2 == WHO % 2)  # just above b
    assert fit_panel(table).members(600).c.isna().mean() == pytest.approx(0.5, abs=0.05)


def test_a_time_with_a_last_value_does_not_favour_short_members():
    rng = np.random.default_rng(0)
    weeks = [np.sort(rng.choice(12, size, replace=False)) for size in rng.choice([3, 12], 100)]
    table = pd.DataFrame(
        [(n, week) for n, own in enumerate(weeks) for week in own], columns=["id", "week"]
    )
    lengths = fit_panel(table).members(500).groupby("id").size()
    assert (lengths == 12).mean() == pytest.approx(np.mean([len(w) == 12 for w in weeks]), abs=0.08)
