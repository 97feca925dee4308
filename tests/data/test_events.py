import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.events import CLOCK, CODES, DAY_NUMBER, NO_EVENT, event_codes

EASTER, HOLIDAY, FROM_START, FROM_END = range(4)  # the kinds, for steps under a month
EASTERS = ["2019-04-21", "2020-04-12", "2021-04-04", "2022-04-17", "2023-04-09", "2024-03-31"]


def codes(frequency, days, country=None, start="2019-01-01"):
    index = pd.date_range(start, "2024-12-31", freq=frequency)
    return pd.DataFrame(event_codes(index, pd.Timedelta(days=days), country)[:, CODES], index)


def rows_like(kind, day):
    """The dates that have the same code as `day`."""
    assert kind[day] != NO_EVENT
    return list(kind.index[kind == kind[day]].strftime("%Y-%m-%d"))


@pytest.mark.parametrize("days_after", [0, -48, -2, 60])  # Carnival, Good Friday, Corpus Christi
def test_the_same_day_from_easter_has_a_code_of_its_own(days_after):
    expected = [str((pd.Timestamp(d) + pd.Timedelta(days=days_after)).date()) for d in EASTERS]
    assert rows_like(codes("D", 1)[EASTER], expected[0]) == expected


def test_autumn_has_no_easter_code_and_no_country_means_no_holiday_code():
    table = codes("D", 1)
    assert (table[EASTER][table.index.month >= 8] == NO_EVENT).all()
    assert (table[HOLIDAY] == NO_EVENT).all()


def test_each_eid_has_its_own_code_and_a_fixed_holiday_has_none():
    holiday = codes("D", 1, "TR", start="2021-01-01")[HOLIDAY]
    fitr = ["2021-05-13", "2022-05-02", "2023-04-21", "2024-04-10"]
    adha = ["2021-07-20", "2022-07-09", "2023-06-28", "2024-06-16"]
    assert rows_like(holiday, fitr[0]) == fitr
    assert rows_like(holiday, adha[0]) == adha
    assert holiday["2023-10-29"] == NO_EVENT  # Republic Day


@pytest.mark.parametrize(
    ("frequency", "days", "kind", "expected"),
    [
        ("D", 1, FROM_START, "MS"),
        ("D", 1, FROM_END, "ME"),
        ("B", 1.4, FROM_START, "BMS"),
        ("B", 1.4, FROM_END, "BME"),
    ],
)
def test_the_first_and_the_last_row_of_each_month_count_zero(frequency, days, kind, expected):
    table = codes(frequency, days)
    assert list(table.index[table[kind] == 0]) == list(
        pd.date_range("2019-01-01", "2024-12-31", freq=expected)
    )


def test_thanksgiving_and_memorial_day_recur_as_weekdays_of_their_months():
    table = codes("D", 1, start="2022-01-01")
    assert rows_like(table[5], "2022-11-24") == ["2022-11-24", "2023-11-23", "2024-11-28"]
    assert rows_like(table[6], "2022-05-30") == ["2022-05-30", "2023-05-29", "2024-05-27"]


def test_weeks_count_from_easter_and_from_the_ends_of_the_month_and_the_year():
    table = codes("W-SUN", 7)
    assert rows_like(table[EASTER], EASTERS[0]) == EASTERS
    weeks = table.index.to_series()
    by_month, by_year = (weeks.groupby(table.index.to_period(unit)) for unit in "MY")
    assert list(table[FROM_START]) == list(by_month.cumcount())
    assert list(table[FROM_END]) == list(by_month.cumcount(ascending=False))
    assert list(table[4]) == list(by_year.cumcount(ascending=False))


def test_months_know_easter_their_weekend_days_and_their_length():
    table = codes("MS", 30.4)
    assert rows_like(table[EASTER], "2019-04-01") == [day[:8] + "01" for day in EASTERS]
    assert list(table.loc["2024-02-01", 2:]) == [8, 29]
    assert list(table.loc["2024-03-01", 2:]) == [10, 31]


def test_hours_share_their_local_day_and_know_summer_time():
    index = pd.date_range("2024-03-30", "2024-04-01 23:00", freq="h", tz="Europe/Berlin")
    table = event_codes(index, pd.Timedelta(hours=1), None)
    assert list(np.unique(table[:, DAY_NUMBER], return_counts=True)[1]) == [24, 23, 24]
    assert list(table[:, CLOCK]) == [1] * 26 + [2] * 45
