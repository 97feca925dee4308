import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.reading import ReadOptions, read_panel
from tsgan_lab.errors import TsganError

DRY_BULB = "Dry Bulb Temperature"


def epw(hours, years, fields=28):
    head = "LOCATION,Town,-,X,S,0,50.0,8.0,-5.0,110.0\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n"
    return head + "".join(
        f"{years[t.month]},{t.month},{t.day},{t.hour + 1},60,?9,{n % 50}{',9999' * fields}\n"
        for n, t in enumerate(hours)
    )


def test_a_typical_year_is_dated_in_one_year_without_a_leap_day(read, notes):
    hours = pd.date_range("2001-01-30", "2001-03-02 23:00", freq="h")
    frame = read(epw(hours, {1: 1988, 2: 1996, 3: 1979}))
    assert frame.index.equals(pd.date_range("1987-01-30", periods=len(hours), freq="h"))
    assert frame[DRY_BULB].tolist() == [n % 50 for n in range(len(hours))]
    assert "typical year" in notes.text


def test_real_years_in_an_epw_stay(read):
    hours = pd.date_range("2019-12-31", periods=48, freq="h")
    assert read(epw(hours, {12: 2019, 1: 2020}, fields=25)).index.equals(hours)


def test_each_field_of_an_epw_has_its_own_code_for_gaps(read):
    frame = read(epw(pd.date_range("2020", periods=3, freq="h"), {1: 2020}))
    assert "Global Horizontal Radiation" not in frame
    assert frame["Atmospheric Station Pressure"].tolist() == [9999] * 3


def test_an_epws_standard_time_is_converted_to_the_zone_asked_for(read):
    frame = read(
        epw(pd.date_range("2020-07", periods=3, freq="h"), {7: 2020}), timezone="America/New_York"
    )
    assert frame.index[0] == pd.Timestamp("2020-07-01 01:00-04:00")


def nem12(*records):
    return "\n".join(["100,NEM12,202401010000,A,B", *records, "900"])


def channel(suffix="E1", minutes=30, unit="kWh", nmi="N1"):
    return f"200,{nmi},E1B1,1,{suffix},,M,{unit},{minutes},"


def day(date, value, count=48, quality="A", updated=""):
    return f"300,202401{date:02},{f'{value},' * count}{quality},,,{updated},"


def test_a_meter_that_changes_its_interval_and_unit_gives_one_series(read):
    frame = read(nem12(channel(), day(1, 3), channel(minutes=5, unit="WH"), day(2, 500, 288)))
    assert frame.index.equals(pd.date_range("2024", periods=96, freq="30min"))
    np.testing.assert_allclose(frame["E1"], 3)


def test_a_channel_that_is_no_energy_is_averaged_or_read_at_its_own_interval(read):
    content = nem12(channel(), day(1, 3), channel("V1", 10, "V"), day(1, 230, 144))
    assert read(content)["V1"].tolist() == [230] * 48
    assert read(content, columns="V1")["V1"].tolist() == [230] * 144


def test_the_later_update_of_a_day_holds_and_null_data_is_a_gap(read):
    days = day(1, 2, updated=20240301000000), day(1, 1, updated=20240102000000)
    frame = read(nem12(channel(), *days, day(2, 0, quality="N"), day(3, 5)))
    np.testing.assert_array_equal(frame["E1"], np.repeat([2, np.nan, 5], 48))


def test_several_meters_are_named_by_their_nmi_even_without_a_first_record(read):
    content = "\n".join([channel(), day(1, 1), channel(nmi="N2"), day(1, 2)])
    assert read(content).iloc[0].to_dict() == {"N1 E1": 1, "N2 E1": 2}


def test_market_time_is_converted_to_the_zone_asked_for(read):
    frame = read(nem12(channel(), day(1, 1)), timezone="Australia/Sydney")
    assert frame.index[0] == pd.Timestamp("2024-01-01 01:00+11:00")


def tsf(frequency, *lines, attributes=("series_name string", "start_timestamp date")):
    head = [*(f"@attribute {attribute}" for attribute in attributes), f"@frequency {frequency}"]
    return "\n".join([*head, "@data", *lines])


def test_a_tsf_without_dates_has_numbered_steps_and_attributes(tmp_path):
    path = tmp_path / "a.tsf"
    path.write_text(
        tsf("daily", "T1:NSW:1,2,3", "T2:VIC:4,?", attributes=["name string", "state string"])
    )
    got = read_panel(path, ReadOptions(), ["state"])
    np.testing.assert_array_equal(got.frame, [[1, 4], [2, np.nan], [3, np.nan]])
    assert got.attributes["state"].to_dict() == {"T1": "NSW", "T2": "VIC"}


def test_weekly_series_that_start_on_other_weekdays_share_their_weeks(read, notes):
    starts = {"a": "01", "b": "08", "c": "10"}
    frame = read(tsf("weekly", *(f"{n}:2024-01-{d} 00-00-00:1,2" for n, d in starts.items())))
    assert frame.index.equals(pd.date_range("2024-01-01", periods=3, freq="W-MON"))
    np.testing.assert_array_equal(frame["c"], [np.nan, 1, 2])
    assert "moved back" in notes.text


def test_yearly_series_may_run_for_centuries(read):
    frame = read(tsf("yearly", "a:1750-01-01 12-00-00:" + ",".join(["1"] * 800)))
    assert frame.index[-1] == pd.Timestamp("2549-01-01")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (nem12(channel(minutes=15), day(1, 1)), "line 3 has 48 values.*has 96"),
        (nem12(channel(), day(1, "l")), "line 3.*'l' is not a number"),
        (nem12(channel(), day(32, 1)), "line 3.*'20240132'"),
        (nem12(day(1, 1)), "line 2 begins with '300'"),
        (nem12(channel(), day(1, 1), channel(unit="kVArh"), day(2, 1)), "changes from 'kwh'"),
        (nem12().replace("12", "13", 1), "NEM13"),
        (tsf("daily", "a:1,2"), "line 5 has 2 parts"),
        (tsf("often", "a:2024-01-01 00-00-00:1,2"), "'often' is not known"),
        (tsf("daily", "a:2024-01-01 00-00-00:1,z"), "line 5.*'z' is not a number"),
        (epw(pd.date_range("2020", periods=2, freq="h"), {1: "x"}), "line 3, column 'Year'"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused_at_its_line(read, content, message):
    with pytest.raises(TsganError, match=message):
        read(content)


@pytest.mark.parametrize(("end", "is_cut"), [("12\n", False), ("12\n\n", False), ("1", True)])
def test_a_tsf_that_stops_within_a_line_gets_a_warning(read, notes, end, is_cut):
    read(tsf("daily", f"T1:2020-01-01 00-00-00:10,11,{end}"))
    assert ("line 5 has no line end" in notes.text) == is_cut


def test_a_tsf_of_equal_lengths_gets_a_warning_if_its_last_series_is_short(read, notes):
    read("@equallength true\n" + tsf("daily", "T1:1,2,3", "T2:4,5\n", attributes=["name string"]))
    assert "may be cut off" in notes.text


def test_a_nem12_file_without_its_end_record_gets_a_warning(read, notes):
    whole = nem12(channel(), day(1, 3))
    read(whole + ",,,\n\n")
    assert "cut off" not in notes.text
    read(whole.removesuffix("900"))
    assert "line 3 without the end record 900" in notes.text
