"""Calendar features: the time of day, weekday, time of year and holidays, in local time.

The `holidays` library is slow to import, so it is imported only where a country is given.
"""

from collections import Counter
from difflib import SequenceMatcher
from functools import lru_cache

import numpy as np
import pandas as pd
from dateutil.easter import easter
from numpy.typing import NDArray

from tsgan_lab.errors import TsganError

DAY = pd.Timedelta(days=1)
SATURDAY, SUNDAY = 5, 6
DATE_CODES = 12 * 31 * 2  # every code of `date_codes` is below this
_EASTER_OFFSET = 120  # keeps the days since Easter positive: it is at most 115 days into a year
_MID_JANUARY, _MID_JULY = 14, 195  # days of the year; one of them is in winter in any zone

# These were chosen by trial. Saved models depend on them.
NIGHT = pd.Timedelta(hours=6)  # after midnight, yesterday's features fade into today's over this
DAILY_HARMONICS = 8
YEARLY_HARMONICS = 2
_YEAR_END_DAYS = 8  # from 24 December
_YEAR_START_DAYS = 6  # up to 6 January

Days = NDArray[np.datetime64]
Feature = NDArray[np.floating] | NDArray[np.bool_]


def check_country(code: str) -> str:
    """Return a country (`DE`) or subdivision (`DE-BY`) as the holiday calendar spells it."""
    import holidays as holiday_library

    country, dash, region = str(code).strip().upper().partition("-")
    supported = holiday_library.list_supported_countries()
    if country not in supported:
        names = {
            name.upper(): short for name, short, *_ in holiday_library.registry.COUNTRIES.values()
        }
        spellings = {short: short for short in supported} | names
        nearest = dict.fromkeys(spellings[name] for name in _nearest(country, list(spellings)))
        raise TsganError(
            f"There is no holiday calendar for the country {code!r}. The nearest codes are "
            f"{', '.join(nearest)}. Give an ISO 3166 code such as DE, or DE-BY for a subdivision."
        )
    if not dash:
        return country
    regions = {name.upper(): name for name in supported[country]}
    if region not in regions:
        choices = [country, *(f"{country}-{regions[n]}" for n in _nearest(region, list(regions)))]
        raise TsganError(
            f"There is no holiday calendar for the subdivision {code!r}. The nearest codes are "
            f"{', '.join(choices)}."
        )
    return f"{country}-{regions[region]}"


def calendar_features(
    index: pd.DatetimeIndex, holidays: str | None, step: pd.Timedelta, yearly: bool = True
) -> NDArray[np.float32]:
    """Describe each time by numbers in [-1, 1].

    The features, in order, and the steps for which each is included:

        sin and cos of the day's harmonics, and a summer-time flag     under a day
        the weekday, one-hot, and a working-day flag                   under a week
        sin and cos of the year's harmonics                            under a year
        the year's first harmonic × the working-day flag               under a week
        holidays                                                       under four weeks

    Args:
        index: The times.
        holidays: A country or subdivision, such as "DE-BY". None for no holiday features.
        step: The series' step.
        yearly: False leaves out the year's harmonics. A model that is trained on less than a year
            would mistake them for a trend.

    Returns:
        [row, feature]. The number of features does not depend on `index`.
    """
    clock = index.tz_localize(None).to_numpy()
    dates = clock.astype("datetime64[D]")
    # Most features are constant within a day, so they are worked out once for each.
    days, day_of_row = np.unique(dates, return_inverse=True)

    def of_day(days_back: int) -> NDArray[np.float32]:
        by_day = _day_features(days - days_back, holidays and check_country(holidays), step, yearly)
        return np.array(by_day, dtype=np.float32).reshape(len(by_day), len(days)).T[day_of_row]

    if step >= DAY:
        return of_day(0)
    phase = (clock - dates) / np.timedelta64(1, "D")
    waves = _waves(phase, min(DAILY_HARMONICS, max(1, DAY // step // 2)))
    # A Monday's small hours are still a Sunday night. A switch at midnight would make paths jump,
    # so yesterday's features fade into today's by the smoothstep 3u² − 2u³.
    u = np.minimum((phase + step / DAY / 2) / (NIGHT / DAY), 1).astype(np.float32)[:, None]
    today = of_day(0)
    faded = today + (1 - u**2 * (3 - 2 * u)) * (of_day(1) - today)
    return np.column_stack([*waves, _summer_time(index), faded])


def yearly_positions(holidays: str | None, step: pd.Timedelta) -> tuple[int, ...]:
    """The columns of `calendar_features` that `yearly=True` adds. They follow one another."""
    working_day = pd.DatetimeIndex(["2015-03-11 12:00"])
    full, rest = (calendar_features(working_day, holidays, step, flag)[0] for flag in (True, False))
    first = np.append(full[: len(rest)] != rest, True).argmax()
    return tuple(range(first, first + len(full) - len(rest)))


def date_codes(index: pd.DatetimeIndex) -> NDArray[np.int16]:
    """Four integer codes for each day, one for each way in which a special day can recur.

    Returns:
        [row, 4]: the date, with separate codes for weekends; the n-th such weekday of its month;
        the n-th last such weekday of its month; and the days since Easter.
    """
    days = index.tz_localize(None).normalize()
    month, day, weekday = days.month - 1, days.day - 1, days.day_of_week
    easters = {year: np.datetime64(easter(year), "D") for year in days.year.unique()}
    since_easter = days.to_numpy("datetime64[D]") - np.array([easters[y] for y in days.year])
    codes = [
        (month * 31 + day) * 2 + (weekday >= SATURDAY),
        (month * 7 + weekday) * 5 + day // 7,
        (month * 7 + weekday) * 5 + (days.days_in_month - 1 - day) // 7,
        since_easter.astype(np.int64) + _EASTER_OFFSET,
    ]
    return np.stack(codes, 1).astype(np.int16)


def _nearest(word: str, choices: list[str]) -> list[str]:
    """The eight most similar of `choices`, with a bonus for the same first letter."""

    def likeness(choice: str) -> float:
        return SequenceMatcher(None, word, choice).ratio() + 0.25 * (choice[:1] == word[:1])

    return sorted(choices, key=likeness, reverse=True)[:8]


def _waves(phase: NDArray[np.floating], harmonics: int) -> list[Feature]:
    """sin(2πk · phase) and cos(2πk · phase), for k = 1, …, `harmonics`."""
    angle = (2 * np.pi * phase).astype(np.float32)
    return [wave(k * angle) for k in range(1, harmonics + 1) for wave in (np.sin, np.cos)]


def _summer_time(index: pd.DatetimeIndex) -> Feature:
    """Flag the rows whose clock is ahead of the zone's winter time in that year."""
    if index.tz is None:
        return np.zeros(len(index), dtype=bool)
    clock = index.tz_localize(None).to_numpy()
    years, year_of_row = np.unique(clock.astype("datetime64[Y]"), return_inverse=True)

    def offset(times: pd.DatetimeIndex) -> NDArray[np.timedelta64]:
        return times.tz_localize(None).to_numpy() - times.tz_convert(None).to_numpy()

    january, july = (
        offset(pd.DatetimeIndex(years + np.timedelta64(day, "D"), tz="UTC").tz_convert(index.tz))
        for day in (_MID_JANUARY, _MID_JULY)
    )
    return offset(index) > np.minimum(january, july)[year_of_row]


def _weekday(days: Days) -> NDArray[np.int64]:
    return (days.astype(np.int64) + 3) % 7  # 1970-01-01 was a Thursday


def _day_features(
    days: Days, country: str | None, step: pd.Timedelta, yearly: bool
) -> list[Feature]:
    """The features of `calendar_features` that are constant within a day, each as [day]."""
    year_waves: list[Feature] = []
    if yearly and step < 360 * DAY:
        phase = (days - days.astype("datetime64[Y]")) / np.timedelta64(1, "D") / 365.25
        year_waves = _waves(phase, YEARLY_HARMONICS)
    if step >= 7 * DAY:
        if not country or step >= 28 * DAY:
            return year_waves
        # A step of a week or more gets one holiday feature: the share of its days that are one.
        covered = days[:, None] + np.arange(step // DAY)
        return [*year_waves, (_holiday_share(covered, country) == 1).mean(axis=1)]

    weekday = _weekday(days)
    weekend, special = [SATURDAY, SUNDAY], {}
    if country:
        import holidays as holiday_library

        weekend = sorted(holiday_library.country_holidays(country.partition("-")[0]).weekend)
        special = _holiday_features(days, country, weekend)
        # A year has few holidays and many Sundays, so a holiday is a Sunday with a flag.
        weekday = np.where(special["holiday"], weekend[-1], weekday)
    working = ~np.isin(weekday, weekend)
    return [
        *(weekday == day for day in range(7)),
        working,
        *year_waves,
        *(working * wave for wave in year_waves[:2]),
        *special.values(),
    ]


def _holiday_features(days: Days, country: str, weekend: list[int]) -> dict[str, Feature]:
    """Flag holidays, and the working days on which many people stay at home all the same."""
    around = days + np.array([-1, 0, 1])[:, None]
    shares = _holiday_share(around, country)
    yesterday, today, tomorrow = shares
    off_yesterday, off_today, off_tomorrow = np.maximum(shares, np.isin(_weekday(around), weekend))
    working = off_today < 1
    days_to_new_year = ((days.astype("datetime64[Y]") + 1) - days).astype(np.int64)
    days_since_new_year = (days - days.astype("datetime64[Y]")).astype(np.int64)
    year_end = days_to_new_year <= _YEAR_END_DAYS
    return {
        "holiday": today == 1,
        "regional_holiday": working * today,
        "after_holiday": working * yesterday,
        "before_holiday": working * tomorrow,
        "bridge_day": working * off_yesterday * off_tomorrow,
        "year_end": year_end,
        "working_at_year_end": working & year_end,
        "working_at_year_start": working & (days_since_new_year < _YEAR_START_DAYS),
    }


def _holiday_share(days: Days, country: str) -> NDArray[np.float64]:
    """Give 1 on a holiday, else the share of the country's subdivisions that have one."""
    years = np.unique(days.astype("datetime64[Y]")).astype(np.int64) + 1970
    shares = {
        day: share for year in years for day, share in _holidays_in_year(country, int(year)).items()
    }
    numbers = days.astype(np.int64)
    return np.reshape([shares.get(day, 0.0) for day in numbers.ravel().tolist()], days.shape)


@lru_cache(maxsize=1024)
def _holidays_in_year(code: str, year: int) -> dict[int, float]:
    """Map a year's holidays, as days since 1970, to the share of the country that keeps them."""
    import holidays as holiday_library

    country, _, region = code.partition("-")

    def day_numbers(subdivision: str | None) -> list[int]:
        dates = holiday_library.country_holidays(country, subdiv=subdivision, years=year)
        return np.array(list(dates), dtype="datetime64[D]").astype(np.int64).tolist()

    regions = [] if region else holiday_library.country_holidays(country).subdivisions
    counts = Counter(day for name in regions for day in day_numbers(name))
    shares = {day: count / len(regions) for day, count in counts.items()}
    return shares | dict.fromkeys(day_numbers(region or None), 1.0)
