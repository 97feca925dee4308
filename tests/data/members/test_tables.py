import datetime

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tests.known_panels import fit_panel, patients
from tsgan_lab import TsganError
from tsgan_lab.data.members.table import read_members
from tsgan_lab.data.reading import ReadOptions

RNG, WHO, ROW = np.random.default_rng(0), np.repeat(np.arange(30), 4), np.tile(np.arange(4), 30)
DAYS = pd.Series(pd.Timestamp("2024-03-01") + pd.to_timedelta(WHO + 9 * ROW + ROW**2, "D"))
TIMES = {
    "dates": DAYS,
    "zoned": (DAYS + pd.to_timedelta(WHO, "min"))
    .dt.tz_localize("UTC")
    .dt.tz_convert("Europe/Berlin"),
    "local midnights": DAYS.dt.tz_localize("America/New_York"),
    "text": DAYS.dt.strftime("%d.%m.%Y"),
    "date objects": DAYS.dt.date,
    "periods": pd.Series(pd.PeriodIndex.from_ordinals(200 + WHO % 7 + ROW, freq="Q")),
    "durations": pd.Series(pd.to_timedelta(ROW * 90 + WHO, "s")),
    "floats": pd.Series(ROW + WHO / 100),
}


def test_every_type_comes_back_as_it_went_in(tmp_path):
    gaps = RNG.random(120) < 0.2
    table = pd.DataFrame(
        {
            "id": WHO.astype("int8"),
            "step": ROW.astype("uint16"),
            "flag": RNG.random(120) < 0.5,
            "maybe": pd.Series(RNG.random(120) < 0.5, dtype="boolean").mask(gaps),
            "count": pd.Series(RNG.poisson(9, 120), dtype="Int64").mask(gaps),
            "single": RNG.normal(size=120).round(1).astype("float32"),
            "grade": pd.Categorical(RNG.choice(["low", "high"], 120), ["low", "high"], True),
            "text": pd.Series(RNG.choice(["=a", "b,c"], 120)).mask(gaps),
            "object": pd.Series(RNG.choice(["x", "y"], 120), dtype=object),
            "seen": DAYS.mask(gaps),
            "empty": np.nan,
            "constant": 1.5,
            7: RNG.normal(size=120),
        }
    )
    fit_panel(table, "data.time_column=step").save(tmp_path)
    drawn = tsgan_lab.load(tmp_path).members(20)
    pd.testing.assert_series_equal(drawn.dtypes, table.dtypes)
    assert not set(drawn.id) & set(table.id)
    assert set(drawn.text.dropna()) == {"=a", "b,c"} and drawn.text.isna().any()
    assert (drawn.single == drawn.single.round(1)).all() and (drawn.constant == 1.5).all()


@pytest.mark.parametrize("kind", TIMES)
def test_any_kind_of_time_rises_and_keeps_its_type(kind):
    table = pd.DataFrame({"id": WHO, "when": TIMES[kind], "x": RNG.normal(size=120)})
    drawn = fit_panel(table.sample(frac=1, random_state=0), "data.time_column=when").members(30)
    assert drawn.when.dtype == table.when.dtype and type(drawn.when[0]) is type(table.when[0])
    times = pd.to_datetime(drawn.when, format="%d.%m.%Y") if kind == "text" else drawn.when
    assert all(own.is_monotonic_increasing and own.is_unique for _, own in times.groupby(drawn.id))


@pytest.mark.parametrize("freq", ["MS", "ME", "B", "W-WED"])
def test_dates_stay_on_their_calendar(freq):
    calendar = pd.date_range("2020-01-01", periods=200, freq=freq)
    table = pd.DataFrame({"id": WHO, "date": calendar[3 * WHO + ROW + (ROW > WHO % 5)]})
    drawn = fit_panel(table.assign(x=RNG.normal(size=120))).members(50)
    assert drawn.date.isin(pd.date_range("2010-01-06", "2050-01-01", freq=freq)).all()


def test_a_european_export_reads_as_its_table(tmp_path):
    table = patients(30).assign(zip="01234", seen=lambda t: datetime.date(2024, 1, 13))
    table.assign(seen="13.01.2024").to_csv(
        tmp_path / "t.csv", sep=";", decimal=",", index=False, encoding="cp1252"
    )
    read = read_members(tmp_path / "t.csv", ReadOptions())
    assert (read.id, read.time, read.attributes) == (
        "patient",
        "day",
        ["sex", "follow_up", "zip", "seen"],
    )
    expected = table.assign(seen=pd.Timestamp("2024-01-13"))
    pd.testing.assert_frame_equal(read.frame, expected, check_dtype=False)


def test_an_attribute_may_stand_on_the_first_row_alone():
    table = patients(20)
    sparse = table.assign(sex=table.sex.mask(table.day > 0))
    assert read_members(sparse, ReadOptions(), ["sex"]).frame.sex.equals(table.sex)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda t: t[t.patient < "P0-0005"], [], "too few members: 5.*Give more"),
        (
            lambda t: t.assign(note=[f"seen {n}" for n in t.index]),
            [],
            "'note' looks like free text.*data.columns",
        ),
        (
            lambda t: t.assign(name="Dr " + t.patient),
            ["data.id_column=patient"],
            "'name' has a level for nearly each member.*data.columns",
        ),
        (lambda t: t.assign(lab=np.inf), [], "'lab' holds infinite"),
        (lambda t: t, ["data.attributes=[marker]"], "'marker' varies within the id 'P0-0000'"),
        (lambda t: t, ["data.categorical=[stage]"], "stage"),
        (
            lambda t: t.assign(patient=t.patient.mask(t.index == 3)),
            ["data.id_column=patient"],
            "Row 4 has no id",
        ),
        (lambda t: t[["marker", "lab"]], [], "data.id_column"),
        (lambda t: t[["patient", "sex"]], [], "No column varies"),
        (lambda t: t, ["loss=crps"], "Leave out loss="),
    ],
)
def test_bad_input_is_named_with_the_remedy(change, keys, message):
    with pytest.raises(TsganError, match=message):
        fit_panel(change(patients(30)), *keys)


def test_fresh_ids_avoid_small_ones_beside_hashes():
    table = pd.DataFrame({"id": np.where(WHO % 2, WHO, 2**62 + WHO), "x": RNG.normal(size=120)})
    assert not set(fit_panel(table).members(50).id) & set(table.id)


def test_a_panel_needs_no_time():
    drawn = fit_panel(patients(30)[["patient", "marker"]]).members(10)
    assert list(drawn) == ["patient", "marker"] and drawn.patient.nunique() == 10


def test_a_model_of_series_warns_of_a_grid_of_gaps(caplog):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": WHO, "day": rng.integers(1, 40, (30, 4)).cumsum(1).ravel()})
    keys = ["data.collection=true", "data.id_column=id", "data.time_column=day"]
    tsgan_lab.fit(table.assign(x=rng.normal(size=120)), "seasonal_naive", 2, overrides=keys)
    assert "of the grid is gaps" in caplog.text and "model=panel" in caplog.text
