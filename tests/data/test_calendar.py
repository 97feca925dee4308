import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.calendar import calendar_features, check_country
from tsgan_lab.errors import TsganError

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def day(date, country):
    return calendar_features(pd.DatetimeIndex([date]), country, DAY, yearly=False)[0]


def holiday_flags(date, country):
    names = ["holiday", "regional", "after", "before", "bridge"]
    return dict(zip(names, day(date, country)[8:], strict=False))


def test_daily_waves_follow_the_local_clock_across_a_clock_change():
    index = pd.date_range("2021-03-27", "2021-03-30", freq="h", tz="Europe/Berlin")
    features = calendar_features(index, None, HOUR)
    np.testing.assert_allclose(features[:, 0], np.sin(2 * np.pi * index.hour / 24), atol=1e-5)
    assert features[:, 16].tolist() == [time.dst() == HOUR for time in index]
    by_day = index.hour >= 6
    assert features[by_day, 17:24].argmax(1).tolist() == index.day_of_week[by_day].tolist()


def test_a_sunday_gives_way_to_the_monday_over_the_night():
    index = pd.date_range("2021-06-06 23:00", periods=32, freq="15min")
    monday = calendar_features(index, None, HOUR / 4)[:, 17]
    assert monday[[0, -1]].tolist() == [0, 1]
    assert 0 <= np.diff(monday).min() <= np.diff(monday).max() < 0.07


@pytest.mark.parametrize("step", ["15min", "12h", "1D", "7D", "30D", "365D"])
@pytest.mark.parametrize("country", [None, "DE"])
def test_a_row_has_the_same_features_alone_as_in_a_series(step, country):
    index = pd.date_range("1969-12-24", periods=20, freq=step, tz="Australia/Sydney")
    whole = calendar_features(index, country, pd.Timedelta(step))
    alone = calendar_features(index[7:8], country, pd.Timedelta(step))
    assert whole.dtype == np.float32
    assert (np.abs(whole) <= 1).all()
    np.testing.assert_array_equal(whole[7:8], alone)


def test_ascension_day_counts_as_a_sunday_and_the_friday_after_as_a_bridge():
    assert day("2018-05-10", "DE")[:7].argmax() == 6
    assert day("2018-05-10", None)[:7].argmax() == 3
    assert holiday_flags("2018-05-09", "DE")["before"] == 1
    assert holiday_flags("2018-05-10", "DE")["holiday"] == 1
    assert holiday_flags("2018-05-11", "DE")["bridge"] == 1
    assert not any(holiday_flags("2018-05-18", "DE").values())


def test_corpus_christi_is_a_holiday_in_bavaria_and_part_of_one_in_germany():
    assert holiday_flags("2018-05-31", "DE-BY")["holiday"] == 1
    assert not any(holiday_flags("2018-05-31", "DE-BE").values())
    assert 0.2 < holiday_flags("2018-05-31", "DE")["regional"] < 0.6


def test_codes_are_read_in_any_case():
    assert check_country(" de-by") == "DE-BY"


@pytest.mark.parametrize(("wrong", "near"), [("Germany", "DE"), ("DX", "DE"), ("DE-BAY", "DE-BY")])
def test_an_unknown_code_lists_the_nearest(wrong, near):
    with pytest.raises(TsganError, match=rf"nearest codes are [^.]*\b{near}\b"):
        check_country(wrong)
