import numpy as np
import pandas as pd
import pytest

from tsgan_lab.errors import TsganError


def table(times, name="time", values=None):
    values = range(len(times)) if values is None else values
    return "\n".join([f"{name};v", *(f"{t};{v}" for t, v in zip(times, values, strict=True))])


def local(start, zone, periods=16, step="30min"):
    index = pd.date_range(start, periods=periods, freq=step, tz=zone)
    return index, list(index.strftime("%Y-%m-%d %H:%M"))


@pytest.mark.parametrize(
    ("times", "start", "step"),
    [
        (["2020-11", "2020-12", "2021-01"], "2020-11-01", "MS"),
        (["2020M11", "2020M12", "2021M01"], "2020-11-01", "MS"),
        (["202011", "202012", "202101"], "2020-11-01", "MS"),
        (["Okt 20", "Nov 20", "Dez 20"], "2020-10-01", "MS"),
        (["2020-01-31", "2020-02-29", "2020-04-30"], "2020-01-31", "ME"),
        (["2020-01-15", "2020-02-15", "2020-03-15"], "2020-01-01", "MS"),
        (["2021-02-01", "2021-03-01"], "2021-02-01", "MS"),
        (["2020-Q3", "2020-Q4", "2021-Q1"], "2020-07-01", "QS-JAN"),
        (["Q3 2020", "Q4 2020", "Q1 2021"], "2020-07-01", "QS-JAN"),
        (["2020-W52", "2020-W53", "2021-W01"], "2020-12-21", "W-MON"),
        (["2018", "2019", "2020"], "2018-01-01", "YS-JAN"),
        (["30 août 2020", "31 août 2020", "1er sept. 2020"], "2020-08-30", "D"),
        (["Mo, 2. März 2020", "Di, 3. März 2020"], "2020-03-02", "D"),
        (["March 2nd, 2020", "March 3rd, 2020"], "2020-03-02", "D"),
        (["2020年3月2日", "2020年3月3日"], "2020-03-02", "D"),
        (["13032020", "14032020", "15032020"], "2020-03-13", "D"),
        (["13.03.2020 - 14.03.2020", "14.03.2020 - 15.03.2020"], "2020-03-13", "D"),
        (["11.2020", "12.2020", "01.2021"], "2020-11-01", "MS"),
        (["Fri Mar 13 04:00:00 2020", "Fri Mar 13 05:00:00 2020"], "2020-03-13 04:00", "h"),
        (["43903", "43904", "43905"], "2020-03-13", "D"),
        (["2020-03-13 04:00-05:00", "2020-03-13 05:00-06:00"], "2020-03-13 04:00", "h"),
        (["2020-03-13 04:00-05:00", "2020-03-13 05:00-05:00"], "2020-03-13 04:00-05:00", "h"),
        (["2020-03-13_04-00-00", "2020-03-13_04-00-10"], "2020-03-13 04:00", "10s"),
        (["2020-03-13 04-00", "2020-03-13 04-15"], "2020-03-13 04:00", "15min"),
        (["2020-03-13 0400", "2020-03-13 0415"], "2020-03-13 04:00", "15min"),
        (["20200313T040000Z", "20200313T050000Z"], "2020-03-13 04:00Z", "h"),
        (
            ["2020-03-13T04:00Z/2020-03-13T05:00Z", "2020-03-13T05:00Z/2020-03-13T06:00Z"],
            "2020-03-13 04:00Z",
            "h",
        ),
        (["2020-03-13 04:00 +05:30", "2020-03-13 05:00 +05:30"], "2020-03-13 04:00+05:30", "h"),
        (["04:00 13.03.2020", "05:00 13.03.2020"], "2020-03-13 04:00", "h"),
        (["3/13/2020", "3/13/2020 1:00 AM", "3/13/2020 2:00 AM"], "2020-03-13", "h"),
        (["1584072000.0", "1584072000.5"], "2020-03-13 04:00Z", "500ms"),
    ],
)
def test_a_spelling_of_time_gives_its_start_and_step(read, times, start, step):
    index = read(table(times, "date")).index
    assert (index[0], index.freqstr) == (pd.Timestamp(start), step)


def test_days_up_to_twelve_are_refused_until_dayfirst_settles_them(read):
    text = table([f"{day:02}/01/2020" for day in range(1, 13)])
    with pytest.raises(TsganError, match=r"'02/01/2020' are ambiguous.*dayfirst"):
        read(text)
    assert read(text, dayfirst=True).index.freqstr == "D"
    assert read(text, dayfirst=False).index.freqstr == "MS"


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_hours_that_run_on_in_one_order_only_are_read_so_with_a_warning(read, notes, pattern):
    index = pd.date_range("2020-02-03", periods=72, freq="h")
    assert read(table(index.strftime(pattern))).index.equals(index)
    assert any(r.levelname == "WARNING" and "dayfirst" in r.message for r in notes.records)


def test_one_late_day_decides_the_whole_column(read):
    index = pd.date_range("2020-01-01", periods=13)
    assert read(table(index.strftime("%d/%m/%Y"))).index.equals(index)


@pytest.mark.parametrize("row", [0, 20, 39])
@pytest.mark.parametrize("slip", ["31.02.2020", "01.13.2020", "15.01.202"])
def test_a_bad_date_is_reported_wherever_it_stands(read, row, slip):
    times = list(pd.date_range("2020-01-01", periods=40).strftime("%d.%m.%Y"))
    times[row] = slip
    with pytest.raises(TsganError, match=rf"data.csv, line {row + 2}, column 'time': '{slip}'"):
        read(table(times))


@pytest.mark.parametrize("year", ["2200", "2002", "9020", "1020"])
def test_a_mistyped_year_is_refused_at_its_line(read, year):
    times = list(pd.date_range("2020-01-01", periods=50, freq="s").astype(str))
    times[30] = year + times[30][4:]
    with pytest.raises(TsganError, match=r"line 32.*year is mistyped"):
        read(table(times))


@pytest.mark.parametrize("name", ["data", "Day ahead", "T", "Index", "time spent"])
@pytest.mark.parametrize("level", [20, 45_000, 1_600_000_000])
def test_measurements_that_resemble_times_stay_values(read, name, level):
    values = (level * np.random.default_rng(0).normal(1, 0.05, 60)).round()
    assert read(table(values, name))[name].tolist() == values.tolist()


def test_days_in_a_zone_that_skips_a_midnight_keep_their_dates(read):
    _, times = local("2017-10-14", "America/Sao_Paulo", periods=71, step="h")
    text = table(times, values=[1] * 71)
    frame = read(text, timezone="America/Sao_Paulo", resample="1D", aggregate="sum")
    assert frame["v"].tolist() == [24, 23, 24]


def test_an_unknown_time_format_is_refused_until_it_is_given(read):
    text = table(["2020#001", "2020#002", "2020#003"])
    with pytest.raises(TsganError, match="time_format"):
        read(text)
    assert read(text, time_format="%Y#%j").index[-1] == pd.Timestamp("2020-01-03")
    assert read(text, time_column=False).index.equals(pd.RangeIndex(3))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("start", ["2021-03-27 22:00", "2021-10-30 22:00"])
def test_a_clock_change_loses_and_shifts_nothing(read, start, order):
    index, times = local(start, "Europe/Berlin")
    frame = read(table(times[::order], values=range(16)[::order]), timezone="Europe/Berlin")
    assert frame.index.equals(index)
    assert frame["v"].tolist() == list(range(16))


@pytest.mark.parametrize("absent", [[8], [9], [10], [11], [10, 11], list(range(10))])
def test_rows_absent_from_the_repeated_hour_move_no_other(read, absent):
    index, times = local("2021-10-30 22:00", "Europe/Berlin")
    kept = [n for n in range(16) if n not in absent]
    frame = read(table([times[n] for n in kept], values=kept), timezone="Europe/Berlin")
    assert frame["v"].dropna().index.equals(index[kept])


@pytest.mark.parametrize("start", ["2021-03-13 22:00", "2021-11-06 22:00"])
def test_intervals_named_by_their_end_cross_a_clock_change(read, start):
    index, _ = local(start, "America/New_York", step="h")
    ends = index.tz_localize(None) + pd.Timedelta("1h")
    assert read(table(ends), timezone="America/New_York").index.equals(index + index.freq)


@pytest.mark.parametrize(("day", "hours"), [("2021-03-28", 23), ("2021-10-31", 25)])
def test_market_hours_count_through_a_clock_change(read, day, hours):
    rows = [f"{day};{hour + 1};{hour}" for hour in range(hours)]
    frame = read("\n".join(["Data;Ora;PUN", *rows]), timezone="Europe/Rome")
    assert frame.index.equals(pd.date_range(day, periods=hours, freq="h", tz="Europe/Rome"))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Europe/Helsinki"])
def test_without_a_timezone_a_european_change_shows_its_zone(read, notes, zone):
    index, times = local("2021-10-30 22:00", zone)
    frame = read(table(times, values=[0] * 16))
    assert frame.index.tz_convert(zone).equals(index)
    assert "Set timezone" in notes.text


def test_without_a_timezone_an_american_change_names_the_option(read):
    with pytest.raises(TsganError, match=r"line 10.*Set timezone"):
        read(table(local("2021-11-06 22:00", "America/Chicago")[1]))


def test_a_value_in_the_skipped_hour_is_refused(read):
    with pytest.raises(TsganError, match=r"line 4.*does not exist in Europe/Berlin"):
        read(table(pd.date_range("2021-03-28", periods=6, freq="h")), timezone="Europe/Berlin")


def test_mixed_offsets_keep_their_instants_and_their_wall_clock(read):
    index, _ = local("2021-11-06 22:00", "America/Chicago")
    frame = read(table(index.astype(str)))
    assert list(frame.index.astype(str)) == list(index.astype(str))


@pytest.mark.parametrize("timezone", [None, "Europe/Berlin"])
def test_days_stay_at_local_midnight_across_a_clock_change(read, timezone):
    index = pd.date_range("2021-03-20", periods=14, tz="Europe/Berlin")
    found = read(table(index.as_unit("ms").asi8), timezone=timezone).index
    assert (list(found.astype(str)), found.freqstr) == (list(index.astype(str)), "D")


def test_absent_rows_become_gaps_and_holidays_keep_business_days(read):
    days = pd.bdate_range("2020-12-14", periods=15)
    frame = read(table(days.delete(9)))
    assert frame.index.equals(days)
    assert frame["v"].isna().tolist() == [n == 9 for n in range(15)]


def test_step_numbers_keep_their_values_and_gaps(read):
    frame = read(table([10, 12, 14, 18], "step"))
    pd.testing.assert_index_equal(frame.index, pd.RangeIndex(10, 20, 2), exact=True)


def test_a_repeated_time_is_merged_only_if_the_values_agree(read):
    times = ["2020-01-01", "2020-01-02", "2020-01-02", "2020-01-03"]
    assert read(table(times, values=[1, 2, 2, 3]))["v"].tolist() == [1, 2, 3]
    with pytest.raises(TsganError, match=r"line 4 repeats the time .* line 3"):
        read(table(times))


IRREGULAR = table([f"2020-01-01 {t}" for t in ("00:03", "00:41", "00:58", "01:10", "03:30")])


def test_irregular_times_are_refused_with_the_repair(read):
    with pytest.raises(TsganError, match=r"line \d.*irregular.*resample"):
        read(IRREGULAR)


@pytest.mark.parametrize(("aggregate", "first"), [("mean", 1), ("sum", 3)])
def test_resampling_leaves_an_empty_hour_a_gap(read, aggregate, first):
    frame = read(IRREGULAR, resample="1H", aggregate=aggregate)
    np.testing.assert_array_equal(frame["v"], [first, 3, np.nan, 4])
    assert frame.index.freqstr == "h"


def test_daily_sums_follow_the_local_day_and_are_never_partial(read):
    _, times = local("2021-10-30", "Europe/Berlin", periods=24 + 25 + 5, step="h")
    text = table(times, values=[1] * len(times))
    frame = read(text, timezone="Europe/Berlin", resample="1D", aggregate="sum")
    np.testing.assert_array_equal(frame["v"], [24, 25, np.nan])


def test_monthly_sums_of_days_count_each_months_days(read):
    days = pd.date_range("2020-01-15", "2020-03-31")
    frame = read(table(days, values=[1] * len(days)), resample="1M", aggregate="sum")
    np.testing.assert_array_equal(frame["v"], [np.nan, 29, 31])


def test_a_change_of_resolution_sums_without_gaps(read):
    hours = pd.date_range("2020-01-01", periods=24, freq="h")
    quarters = pd.date_range("2020-01-02", periods=96, freq="15min")
    text = table(hours.append(quarters), values=[4] * 24 + [1] * 96)
    assert read(text, resample="1h", aggregate="sum")["v"].tolist() == [4] * 48


@pytest.mark.parametrize(("step", "message"), [("1min", "finer than"), ("often", "not a step")])
def test_an_unusable_resampling_step_is_refused(read, step, message):
    with pytest.raises(TsganError, match=message):
        read(IRREGULAR, resample=step)
