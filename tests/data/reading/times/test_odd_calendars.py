"""Midnights that clocks skip, closed hours, typical years, and times in East Asian writing."""

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.reading import read_series
from tsgan_lab.errors import TsganError


def ones(index):
    return pd.Series(1.0, index.rename("time"), name="y")


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Africa/Cairo", "2023-04-26"),
        ("Africa/Cairo", "2023-10-24"),
        ("America/Santiago", "2023-09-01"),
        ("America/Santiago", "2023-03-30"),
        ("America/Havana", "2023-11-03"),
    ],
)
def test_daily_sums_are_never_partial_where_clocks_change_at_midnight(zone, start):
    hours = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=6), freq="h", tz=zone)[:-1]
    expected = ones(hours).groupby(hours.date).sum()
    assert set(expected) > {24}
    expected.iloc[4] = np.nan
    sums = read_series(ones(hours.delete([100, 101])), resample="1D", aggregate="sum")
    np.testing.assert_array_equal(sums["y"], expected)


def test_a_month_may_begin_at_a_midnight_that_was_skipped():
    hours = pd.date_range("2023-10-05", "2023-11-30 23:00", freq="h", tz="America/Asuncion")
    sums = read_series(ones(hours), resample="1MS", aggregate="sum")
    np.testing.assert_array_equal(sums["y"], [np.nan, 720])


@pytest.mark.parametrize(("opens", "closes"), [(7, 22), (9, 17)])
def test_closed_hours_do_not_make_a_days_sum_partial(opens, closes):
    hours = pd.date_range("2024-01-01", periods=24 * 28, freq="h")
    hours = hours[
        (hours.hour >= opens) & (hours.hour < np.where(hours.day_of_week == 5, 13, closes))
    ]
    expected = ones(hours).resample("D").sum()
    expected.iloc[1] = np.nan
    sums = read_series(ones(hours.delete(closes - opens + 2)), resample="1D", aggregate="sum")
    np.testing.assert_array_equal(sums["y"], expected)


def test_opening_hours_get_advice_that_works(read, notes):
    days = pd.bdate_range("2024-01-01", periods=10).strftime("%Y-%m-%d ")
    clocks = ["09:30", "10:30", "11:30", "12:30", "16:00"]
    content = "time,y\n" + "".join(f"{day}{clock},1\n" for day in days for clock in clocks)
    with pytest.raises(TsganError, match=r"opening hours, 09:30 to 16:00.*false.*resample=1D"):
        read(content)
    assert len(read(content, time_column=False)) == 50
    assert read(content, resample="1D", aggregate="sum")["y"].dropna().tolist() == [5] * 10
    read(content.replace("16:00", "13:30"))
    assert "opening hours, 09:30 to 13:30" in notes.text


def test_months_on_varying_days_get_advice_that_works():
    dates = pd.DatetimeIndex(
        [f"2020-{n + 1}-{day}" for n, day in enumerate([3, 15, 9, 20, 11, 27])]
    )
    with pytest.raises(TsganError, match="resample=1MS"):
        read_series(ones(dates))
    assert read_series(ones(dates), resample="1MS", aggregate="sum")["y"].tolist() == [1] * 6


@pytest.mark.parametrize("years", [(1988, 1996, 1979), (2004, 1999, 2010)])
def test_a_typical_year_runs_on_without_gaps(read, years):
    hours = pd.date_range("2001-01-30", "2001-03-02 23:00", freq="h")
    rows = "".join(f"{t:%m/%d}/{years[t.month - 1]},{t.hour + 1}:00,1\n" for t in hours)
    start = f"{years[0] - 1}-01-30 01:00"
    assert read("Date,Time,y\n" + rows).index.equals(
        pd.date_range(start, periods=len(hours), freq="h")
    )


def test_one_long_break_is_no_typical_year():
    days = pd.date_range("2019-01-01", "2019-01-31").append(
        pd.date_range("2020-02-01", "2020-02-28")
    )
    assert read_series(ones(days)).dropna().index.equals(days)


@pytest.mark.parametrize(
    ("header", "times", "start", "step"),
    [
        ("年月日", ["2019年6月1日(土)", "2019年6月2日(日)", "2019年6月3日(月)"], "2019-06-01", "D"),
        ("年月", ["平成31年3月", "平成31年4月", "令和元年5月"], "2019-03", "MS"),
        ("年月", ["民國112年1月", "民國112年2月", "民國112年3月"], "2023-01", "MS"),
        ("年,月", ["2019年,11月", "2019年,12月", "2020年,1月"], "2019-11", "MS"),
        ("年", ["2019年", "2020年", "2021年"], "2019", "YS"),
        ("日時", [f"２０１９年６月１日　{h}時" for h in "１２３"], "2019-06-01 01:00", "h"),
        (
            "일시",
            [f"2023년 4월 1일 {t}" for t in ("오전 11:00", "오후 12:00", "오후 1:00")],
            "2023-04-01 11:00",
            "h",
        ),
        ("日付,時間帯", [f"2019/6/1,{h}:00～{h + 1}:00" for h in range(3)], "2019-06-01", "h"),
        (
            "受渡日,時刻コード",
            ["2019/6/1,47", "2019/6/1,48", "2019/6/2,1"],
            "2019-06-01 23:00",
            "30min",
        ),
        ("year,week", ["2020,52", "2020,53", "2021,1"], "2020-12-21", "W-MON"),
        ("year,period", ["2020,M11", "2020,M12", "2021,M01"], "2020-11", "MS"),
    ],
)
def test_a_spelling_of_time_gives_its_start_and_step(read, header, times, start, step):
    frame = read(f"{header},y\n" + "".join(f"{time},1.5\n" for time in times))
    assert list(frame) == ["y"]
    assert frame.index.equals(pd.date_range(start, periods=3, freq=step))


@pytest.mark.parametrize(
    ("page", "header"),
    [
        ("cp932", "DATE,エリア需要"),
        ("gb18030", "日期,负荷"),
        ("cp949", "날짜,부하"),
        ("cp950", "日期,負載"),
    ],
)
def test_a_short_header_shows_its_east_asian_code_page(read, page, header):
    assert (
        list(read(f"{header}\n2024-01-01,1\n2024-01-02,2\n".encode(page))) == header.split(",")[1:]
    )
