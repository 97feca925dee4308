"""Kinds of file that are easily misread: one example of each, and variations of it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.reading import ReadOptions, read_panel, read_series
from tsgan_lab.errors import TsganError

CASES = Path(__file__).parents[2] / "cases" / "files"
EXPECTED = json.loads((CASES / "expected.json").read_text("utf-8"))
TIMES = pd.date_range("2023-12-29 18:00", periods=240, freq="h")
VALUES = np.random.default_rng(0).uniform(1, 9, len(TIMES)).round(2)
ROWS = np.arange(len(TIMES))
DAILY_SUMS = {"resample": "1D", "aggregate": "sum"}


def csv(columns, **keys):
    return pd.DataFrame(columns).to_csv(index=False, **keys)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_known_figures(name):
    expected = EXPECTED[name]
    frame = read_series(CASES / name, **expected["read"])
    is_total = expected["column"] == "*sum*"
    series = (frame.sum(axis=1, skipna=False) if is_total else frame[expected["column"]]).dropna()
    assert len(series) == expected["observed"]
    assert series.index[0].isoformat() == expected["first_time"]
    assert [series.iloc[0], series.sum()] == pytest.approx(
        [expected["first_value"], expected["sum"]]
    )
    assert not set(frame) & set(expected["not_columns"])


LABELS = {
    "Lp.": ROWS + 1,
    "Satz": 9000 - ROWS,
    "RECORD": ROWS % 100,
    "Zählernummer": np.where(ROWS < 100, 4711, 4712),
    "STATIONS_ID": 44,
    "customer_id": ROWS * 7919 % 1000,
    "Aansluiting": 871687120052440179,
    "Punto": "00123",
    "epoch": TIMES.as_unit("s").asi8,
    "ms": TIMES.as_unit("ms").asi8 + 3_600_000,
    "Seriel": (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
    "Elapsed (s)": ROWS * 3600,
    "frac": (TIMES.year + (TIMES.day_of_year - 0.5) / 365).to_numpy().round(3),
    "Year": TIMES.year,
    "mois": TIMES.month,
    "godzina": TIMES.hour + 1,
    "weekday": (TIMES.day_of_week + 1) % 7,
    "DOY": TIMES.day_of_year,
    "klok": TIMES.hour * 100,
}


@pytest.mark.parametrize("name", LABELS)
@pytest.mark.parametrize("is_last", [False, True])
def test_a_label_is_no_series_unless_asked_for(read, name, is_last):
    columns = [("time", TIMES), (name, LABELS[name]), ("y", VALUES)]
    text = csv(dict(columns[::-1] if is_last else columns), sep=";", decimal=",")
    frame = read(text)
    assert list(frame) == ["y"] and frame.index.equals(TIMES)
    assert list(read(text, columns=[name, "y"])) == [name, "y"]
    assert name in read(text, reader_version=1)


MEASURED = {
    "NO": ROWS * 7919 % 1000,
    "Number of visitors": ROWS * 7919 % 50,
    "Meter": np.cumsum(VALUES.round()),
    "Day": VALUES.round(),
    "sunshine hours": VALUES.round(),
    "capacity": 2_000_000,
    "Sensor": 0,
    "mm": 0,
    "open": (TIMES.hour > 8).astype(int),
    "trend": ROWS / 10,
}


@pytest.mark.parametrize("name", MEASURED)
def test_a_measurement_stays_whatever_its_name(read, name):
    assert list(read(csv({"time": TIMES, name: MEASURED[name], "y": VALUES}))) == [name, "y"]


def test_a_country_called_id_a_covariate_and_an_arranged_frame_stay(read):
    whole = {code: ROWS * n % 97 for n, code in enumerate(["ID", "IN", "MY"], start=5)}
    assert list(read(csv({"time": TIMES, **whole}))) == list(whole)
    table = pd.DataFrame({"time": TIMES, "hour": TIMES.hour, "y": VALUES})
    assert list(read_panel(table, ReadOptions(), covariates=["hour"]).frame) == ["hour", "y"]
    assert list(read_series(table.set_index("time"))) == ["hour", "y"]


def test_leaving_out_a_label_renames_no_series_of_a_long_table(read):
    text = csv({"row": ROWS, "time": TIMES[ROWS // 2], "shop": ["a", "b"] * 120, "y": VALUES})
    assert list(read(text)) == ["y [a]", "y [b]"]
    assert list(read(text, columns=["row", "a"])) == ["row [a]", "row [b]", "y [a]"]


@pytest.mark.parametrize(
    "parts", ["%Y %j %H%M", "%Y %j %H %M", "%Y %j %m %d %H %M", "%d %m %Y %H %M", "7 %Y %j %H%M%S"]
)
@pytest.mark.parametrize("start", ["2023-12-29", "2024-01-13"])
def test_parts_of_a_time_need_no_names(read, parts, start):
    times = pd.date_range(start, periods=len(VALUES), freq="30min")
    text = "".join(f"{time:{parts}} {y}\n" for time, y in zip(times, VALUES, strict=True))
    last = len(parts.split())
    for options in ({}, {"time_column": list(range(parts[0] == "7", last))}):
        frame = read(text, **options)
        assert list(frame) == [str(last)] and frame.index.equals(times)


def test_parts_of_a_time_may_have_names_in_any_language(read):
    frame = read(
        csv({"Year": TIMES.year, "DOY": TIMES.day_of_year, "Klo": TIMES.hour * 100, "y": VALUES})
    )
    assert list(frame) == ["y"] and frame.index.equals(TIMES)


@pytest.mark.parametrize("zone", ["%Z%z", "%Z %z", "%Z (UTC%z)", "America/New_York %z"])
def test_a_zones_name_may_stand_before_its_offset(read, zone):
    times = pd.date_range("2024-11-02", periods=60, freq="h", tz="America/New_York")
    frame = read(csv({"time": times.strftime(f"%Y-%m-%d %H:%M:%S {zone}"), "y": VALUES[:60]}))
    assert list(frame.index) == list(times)


STARTS = pd.date_range("2024-01-15", periods=240, freq="30min")
ENDS = STARTS + STARTS.freq
CLOCKS = ENDS.strftime("%H:%M").str.replace("00:00", "24:00")


@pytest.mark.parametrize(
    "times",
    [
        {"Interval End": ENDS},
        {"Datum": STARTS.strftime("%d.%m.%Y"), "Uhrzeit": CLOCKS},
        {"time": STARTS.strftime("%Y-%m-%dT") + CLOCKS},
        {"date": STARTS.date, "hhmm": CLOCKS.str.replace(":", "")},
        {"date": STARTS.date, "Period ending": ROWS % 48 + 1},
        {"date": STARTS.date, "from - to": STARTS.strftime("%H:%M - ") + CLOCKS},
        {"Start": STARTS, "End": CLOCKS},
    ],
    ids=lambda times: list(times)[-1],
)
def test_an_interval_counts_to_the_day_that_it_lies_in(read, times):
    frame = read(csv({**times, "y": VALUES}), **DAILY_SUMS)
    assert frame.index[0] == STARTS[0]
    np.testing.assert_allclose(frame["y"], VALUES.reshape(5, 48).sum(axis=1))


def test_registers_take_turns_but_a_lost_hour_is_a_gap(read):
    tariff = np.select([STARTS.hour < 7, STARTS.hour < 18], ["HC", "HP"], "pointe")
    table = pd.DataFrame({"time": STARTS, "tarif": tariff, "y": VALUES})
    expected = table.pivot_table("y", STARTS.normalize(), "tarif", "sum").to_numpy(copy=True)
    expected[1] = np.nan
    table = table.drop(index=50)
    np.testing.assert_allclose(read(csv(table), id_column="tarif", **DAILY_SUMS), expected)
    wide = table.pivot(index="time", columns="tarif", values="y").reset_index()
    np.testing.assert_allclose(read(csv(wide), **DAILY_SUMS), expected)


def test_a_meter_that_follows_another_is_not_zero_before_it_starts(read):
    table = {"time": STARTS, "meter": np.where(ROWS < 96, "old", "new"), "y": VALUES}
    frame = read(csv(table), id_column="meter", **DAILY_SUMS)
    assert frame.count().to_dict() == {"old": 2, "new": 3}


@pytest.mark.parametrize(("clock", "days"), [("s", 400), ("min", 3000), ("D", 120)])
def test_a_day_without_a_sale_sums_to_zero(read, clock, days):
    offsets = pd.to_timedelta(np.sort(np.random.default_rng(1).uniform(0, days, 240)), "D")
    sales = pd.Series(1.0, (pd.Timestamp("2024-01-01") + offsets).floor(clock))
    frame = read(csv({"Order No": ROWS * 3, "sold": sales.index, "units": 1}), **DAILY_SUMS)
    assert frame.to_dict() == {"units": sales.resample("D").sum().to_dict()}


def test_a_day_without_readings_stays_a_gap_though_their_clock_jitters(read):
    times = STARTS + pd.to_timedelta(VALUES.round(), "s")
    text = csv(pd.DataFrame({"time": times, "y": VALUES})[times.day != 17])
    assert read(text, **DAILY_SUMS)["y"].isna().tolist() == [False, False, True, False, False]


def test_a_note_between_readings_changes_no_sum(read):
    text = csv({"Zeit": STARTS, "y": VALUES, "Ereignis": ""}) + "2024-01-20 00:07:12,,Stopp\n"
    assert read(text).index.equals(STARTS)
    np.testing.assert_allclose(read(text, **DAILY_SUMS)["y"], VALUES.reshape(5, 48).sum(axis=1))


@pytest.mark.parametrize(
    ("weeks", "freq"),
    [
        ([4, 5, 4] * 7 + [4, 5, 5] + [4, 5, 4] * 4, "MS"),
        ([5, 4, 4] * 8, "MS"),
        ([13] * 7 + [14] + [13] * 8, "QS-FEB"),
        ([4] * 25 + [5] + [4] * 13, "4W-SUN"),
    ],
)
def test_fiscal_periods_keep_their_dates_and_models_get_a_grid(weeks, freq):
    dates = pd.Timestamp("2019-02-03") + pd.to_timedelta(np.cumsum([0, *weeks]) * 7, "D")
    table = pd.DataFrame({"period": dates, "y": VALUES[: len(dates)]})
    frame = read_series(table)
    assert list(frame.index) == list(dates)
    regular = read_panel(frame, ReadOptions()).frame
    assert regular.index.freqstr == freq and list(regular["y"]) == list(table["y"])
    if freq == "MS":
        assert read_series(table, resample="1MS").equals(regular)


def test_weeks_at_random_are_still_irregular():
    dates = pd.Timestamp("2019-02-03") + pd.to_timedelta([0, 28, 63, 77, 133, 161], "D")
    with pytest.raises(TsganError, match="irregular"):
        read_series(pd.Series(VALUES[:6], dates))
