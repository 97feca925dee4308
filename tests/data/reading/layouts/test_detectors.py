"""What each layout's real files do that a random one does not, and what must not be guessed."""

import io

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.reading import ReadOptions, read_panel, read_series
from tsgan_lab.errors import TsganError

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def text(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def counting(start, count):
    return [start + n + 0.5 for n in range(count)]


def assert_counts(series, start, step, count):
    """That the values are 0.5, 1.5 and so on, from `start`."""
    assert series.index.equals(pd.date_range(start, periods=count, freq=step))
    assert series.tolist() == counting(0, count)


def market_day(day, issued, hours=24):
    title = ["Market", f"Fecha Emisión :{issued} - 13:52", "", day, "Prices"]
    rows = [[name, *counting(0, hours), ""] for name in ("Spain", "Portugal")]
    return text(title, [], ["", *range(1, hours + 1), ""], *rows, separator=";")


def test_the_day_of_issue_settles_the_order_of_a_titles_date(read):
    assert_counts(read(market_day("05/03/2020", "04/03/2020"))["Spain"], "2020-03-05", "h", 24)
    assert_counts(read(market_day("05/03/2020", "05/02/2020"))["Spain"], "2020-05-03", "h", 24)


def test_a_titles_date_that_nothing_settles_is_refused(read):
    content = text(
        ["01/03/2023"], ["Node", *(f"HE {n + 1}" for n in range(24))], ["A", *counting(0, 24)]
    )
    with pytest.raises(TsganError, match="dayfirst"):
        read(content)
    assert_counts(read(content, dayfirst=False)["value"], "2023-01-03", "h", 24)
    assert_counts(read(content, name="20230103_prices.csv")["value"], "2023-01-03", "h", 24)


@pytest.mark.parametrize(("day", "hours"), [("29/03/2020", 23), ("25/10/2020", 25)])
def test_hours_across_count_through_a_clock_change(read, day, hours):
    content = market_day(day, day, hours)
    with pytest.raises(TsganError, match="Set timezone"):
        read(content)
    start = pd.to_datetime(day, dayfirst=True).tz_localize("Europe/Madrid")
    assert_counts(read(content, timezone="Europe/Madrid")["Spain"], start, "h", hours)


def test_a_folder_of_market_days_is_one_series(tmp_path):
    for day in (13, 14, 15):
        (tmp_path / f"{day}.txt").write_text(market_day(f"{day}/05/2023", "12/05/2023"), "utf-8")
    frame = read_series(tmp_path)
    assert frame.index.equals(pd.date_range("2023-05-13", periods=72, freq="h"))
    assert frame["Portugal"].tolist() == counting(0, 24) * 3


def test_a_blank_month_in_aligned_text_does_not_take_the_seasons_value(read):
    rows = [["year", *MONTHS, "win"], [2022, *counting(0, 12), 7], [2023, *counting(12, 12), 7]]
    rows.append([2024, 24.5, *[""] * 11, 7])
    content = "".join("".join(f"{cell:>7}" for cell in row) + "\n" for row in rows)
    assert_counts(read(content)["value"], "2022-01", "MS", 25)


def test_years_of_twelve_numbers_without_a_header_heed_their_code_for_gaps(read):
    rows = [[1950 + n, *counting(12 * n, 12)] for n in range(6)]
    content = text([1950, 1956], *rows, ["1956 72.5" + "-99.99" * 11], [-99.99], separator=" ")
    assert_counts(read(content)["value"], "1950-01", "MS", 73)


def test_a_fiscal_year_needs_both_its_calendar_years(read):
    header = ["Year", *MONTHS[3:], *MONTHS[:3]]
    content = text(header, ["2010-11", *counting(0, 12)], ["2011-12", *counting(12, 12)])
    assert_counts(read(content)["value"], "2010-04", "MS", 24)
    with pytest.raises(TsganError, match="2020/21"):
        read(text(header, [2010, *counting(0, 12)], [2011, *counting(12, 12)]))


def test_time_column_keeps_the_columns_as_they_are(read):
    content = text(["Year", *MONTHS], *([2000 + n, *counting(0, 12)] for n in range(3)))
    assert list(read(content, time_column="Year")) == MONTHS


def test_days_across_end_with_their_month(read):
    rows = [["year", "month", *range(1, 32)], [2021, 1, *counting(0, 31)]]
    assert_counts(
        read(text(*rows, [2021, 2, *counting(31, 28), "", "", ""]))["value"], "2021", "D", 59
    )
    with pytest.raises(TsganError, match=r"line 3, column '29'.*month lacks"):
        read(text(*rows, [2021, 2, *counting(31, 31)]))


def test_numeric_ids_beside_hours_across_tell_the_series_apart(read):
    header = ["zone", "year", "month", "day", *(f"h{n + 1}" for n in range(24))]
    rows = [
        [zone, 2004, 1, day + 1, *counting(24 * day, 24)] for zone in (1, 2) for day in range(2)
    ]
    frame = read(text(header, *rows))
    assert list(frame) == ["1", "2"]
    assert_counts(frame["2"], "2004", "h", 48)


def test_columns_numbered_from_zero_are_hours_only_if_they_vary_like_hours(read):
    days = pd.date_range("2024-01-01", periods=9, name="date")
    wave = np.sin(np.arange(9 * 24) * np.pi / 12).reshape(9, 24).round(2)
    assert read(pd.DataFrame(wave, days).to_csv()).shape == (9 * 24, 1)
    noise = np.random.default_rng(0).random((9, 24)).round(2)
    assert read(pd.DataFrame(noise, days).to_csv()).shape == (9, 24)


def test_a_bad_cell_across_the_page_is_reported_with_its_own_column(read):
    rows = [[2000 + n, *counting(0, 12)] for n in range(4)]
    rows[1][5] = "1O.5"
    with pytest.raises(TsganError, match=r"line 3, column 'May': '1O.5'"):
        read(text(["Year", *MONTHS], *rows))


@pytest.mark.parametrize("as_frame", [False, True])
def test_the_leading_columns_of_series_in_rows_are_attributes(tmp_path, as_frame):
    header = ["item_id", "dept_id", "store_id", *(f"d_{n + 1}" for n in range(20))]
    rows = [
        [item, "food", store, *range(n, n + 40, 2)]
        for n, (item, store) in enumerate(["aP", "bP", "aQ"])
    ]
    path = tmp_path / "sales.csv"
    path.write_text(text(header, *rows))
    got = read_panel(
        pd.read_csv(path) if as_frame else path, ReadOptions(), ["store_id", "dept_id"]
    )
    assert got.owners == [("a P", "value"), ("b P", "value"), ("a Q", "value")]
    assert got.attributes.loc["a Q"].tolist() == ["Q", "food"]
    assert got.frame.index.equals(pd.RangeIndex(1, 21))
    assert got.frame["b P"].tolist() == list(range(1, 41, 2))


def test_series_in_rows_may_each_end_where_they_will(read):
    lengths = [5, 40, 33, 8, 27, 6]
    rows = [[f"Y{n}", *counting(0, length)] for n, length in enumerate(lengths)]
    assert read(text([f"V{n + 1}" for n in range(41)], *rows)).count().tolist() == lengths


def test_a_file_of_several_tables_is_chosen_from_by_columns(read):
    hourly = [["2024/5/21", f"{n}:00", n + 0.5, 7] for n in range(24)]
    fine = [["2024/5/21", f"0:{5 * n:02}", n + 0.5, 7] for n in range(12)]
    content = text(
        ["DATE", "TIME", "load", "supply"], *hourly, [], ["DATE", "TIME", "fine", "sun"], *fine
    )
    with pytest.raises(TsganError, match=r"line 28 begins another table.*Set columns"):
        read(content)
    assert_counts(read(content, columns="load")["load"], "2024-05-21", "h", 24)
    assert_counts(read(content, columns="fine")["fine"], "2024-05-21", "5min", 12)


def test_pasted_exports_meet_by_name_if_their_columns_changed_places(read):
    first = [[f"2024-01-0{n + 1}", n + 0.5, 7] for n in range(7)]
    content = text(["date", "a", "b"], *first, ["date", "b", "a"], ["2024-01-08", 7, 7.5])
    assert_counts(read(content)["a"], "2024", "D", 8)


def test_an_id_named_total_is_a_series(read):
    rows = [[name, f"2024-01-0{n + 1}", n + 0.5] for name in ("A", "Total") for n in range(4)]
    assert list(read(text(["region", "date", "y"], *rows))) == ["A", "Total"]


def test_an_id_on_its_first_row_only_holds_for_the_rest(read):
    rows = [["" if n else name, f"2024-01-0{n + 1}", n + 0.5] for name in "ab" for n in range(5)]
    assert_counts(read(text(["shop", "date", "y"], *rows))["b"], "2024", "D", 5)


def test_a_header_that_names_groups_keeps_each_columns_own_name(read):
    header = [
        ["", "", "sun", "sun", "wind", "wind", ""],
        ["time", "load", *["is", "cut"] * 2, "pump"],
    ]
    frame = read(text(*header, *([f"2024-01-0{n + 1}", *counting(0, 6)] for n in range(3))))
    assert list(frame) == ["load", "sun is", "sun cut", "wind is", "wind cut", "pump"]


NOISE = np.random.default_rng(0).random((12, 24)).round(2).tolist()
DOUBTFUL = {
    "months across": text(["shop", *MONTHS], ["a", *NOISE[0][:12]], ["b", *NOISE[1][:12]]),
    "months down": text(["when", "y"], *zip(MONTHS, NOISE[0], strict=False)),
    "hours across": text([f"{n:02}:00" for n in range(24)], *NOISE),
    "no year": text(["Month", "Day", "y"], *([1, n + 1, y] for n, y in enumerate(NOISE[0]))),
    "unnamed parts": text(*([2020, 40 + n // 6, n % 6, y] for n, y in enumerate(NOISE[0]))),
    "ids down": text(
        ["name", *(f"x{n}" for n in range(8))], *([f"s{n}", *NOISE[n][:8]] for n in range(12))
    ),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_table_that_seems_to_have_times_is_not_numbered_unasked(read, case):
    with pytest.raises(TsganError, match="time_column=false"):
        read(DOUBTFUL[case])
    assert len(read(DOUBTFUL[case], time_column=False)) >= DOUBTFUL[case].count("\n") - 1


@pytest.mark.parametrize("case", ["months across", "months down", "no year", "ids down"])
def test_nor_is_such_a_data_frame(case):
    with pytest.raises(TsganError, match="time_column=false"):
        read_series(pd.read_csv(io.StringIO(DOUBTFUL[case])))


def test_id_column_reads_each_row_as_a_series(read):
    assert read(DOUBTFUL["ids down"], id_column="name")["s3"].tolist() == NOISE[3][:8]


@pytest.mark.parametrize("prefix", [None, "", "T", "V", "x_", "Q", "day"])
@pytest.mark.parametrize("width", [4, 12, 24])
def test_a_plain_table_of_numbers_has_numbered_rows(read, prefix, width):
    header = [] if prefix is None else [[f"{prefix}{n + bool(prefix)}" for n in range(width)]]
    frame = read(text(*header, *(row[:width] for row in NOISE)))
    assert frame.to_numpy().tolist() == [row[:width] for row in NOISE]


def test_columns_may_come_in_reverse(read):
    rows = [["Year", *MONTHS, "Annual"], *([2000 + n, *counting(12 * n, 12), 7] for n in range(3))]
    assert_counts(read(text(*map(reversed, rows)))["value"], "2000", "MS", 36)
    rows = [[f"V{n + 1}" for n in range(9)], ["a", *counting(0, 8)], ["b", *counting(8, 8)]]
    assert read(text(*map(reversed, rows)))["b"].tolist() == counting(8, 8)


def test_a_last_row_that_sums_the_series_is_none_itself(read):
    rows = [["id", "day 1", "day 2", "day 3"], ["a", 1, 2, 4], ["b", 2, 2, 3]]
    assert list(read(text(*rows, ["Total", 3, 4, 7]))) == ["a", "b"]
    assert list(read(text(*rows, ["Total", 9, 9, 9]))) == ["a", "b", "Total"]


def test_ids_that_count_up_within_a_year_are_no_months(read):
    rows = [[2000 + year, region, year + 0.5] for year in range(4) for region in range(1, 11)]
    frame = read(text(["year", "region", "y"], *rows))
    assert frame.shape == (4, 10)
    assert_counts(frame["7"], "2000", "YS", 4)


def test_a_period_called_peak_is_no_total(read):
    rows = [[f"2024-01-0{n + 1}", period, n + 0.5] for n in range(5) for period in ("Base", "Peak")]
    assert_counts(read(text(["date", "period", "price"], *rows))["Peak"], "2024", "D", 5)


def test_an_id_with_a_gap_is_no_subtitle(read):
    rows = [[name, "" if n == 2 else n] for name in "ab" for n in range(5)]
    np.testing.assert_array_equal(
        read(text(["id", "y"], *rows), id_column="id")["b"], [0, 1, np.nan, 3, 4]
    )


def test_hours_under_an_unknown_name_are_doubted_until_time_column_names_them(read, notes):
    rows = [[f"2024-01-0{n // 24 + 1}", n % 24 + 1, n + 0.5] for n in range(72)]
    content = text(["date", "tunti", "y"], *rows)
    read(content)
    assert "'tunti' was read as 24 ids" in notes.text
    assert_counts(read(content, time_column=["date", "tunti"])["y"], "2024", "h", 72)
