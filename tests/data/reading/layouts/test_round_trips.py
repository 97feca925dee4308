"""Random series, written in every layout and a random dialect, read back equal."""

import csv
import io
import os
import random

import numpy as np
import pandas as pd
import pytest

SEEDS = range(int(os.environ.get("TSGAN_LAYOUT_SEEDS", "4")))
NAMES = ["North", "Größe", "price, €/MWh", "wind speed", "Zone 7", "A-12"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"]
MONTHS = [
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC",
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "1月 2月 3月 4月 5月 6月 7月 8月 9月 10月 11月 12月",
]
LAYOUTS = {}


def layout(step, cycle=1, cycles=(30, 60), most=3):
    """Register a writer of whole cycles of rows, which gives the file's rows."""

    def register(write):
        LAYOUTS[write.__name__] = write, step, cycle, cycles, most
        return write

    return register


def day_by_day(frame):
    return frame.groupby(frame.index.normalize())


def hour_names(rng):
    spell = rng.choice(["{1}", "HE {1}", "h{1}", "{0:02}:00", "{0:02}:00-{1:02}:00", "{1}시"])
    return [spell.format(hour, hour + 1) for hour in range(24)]


@layout("30min")
def metadata_above_the_header(frame, rng):
    extra = rng.randint(0, 8)
    facts = [["Site", "Latitude", *(f"Unit {n}" for n in range(extra))], ["A", 35.1, *"c" * extra]]
    rows = [["Year", "Month", "Day", "Hour", "Minute", *frame]]
    rows += [[t.year, t.month, t.day, t.hour, t.minute, *row] for t, *row in frame.itertuples()]
    width = rng.choice([0, extra + 2])
    return [row + [""] * (width - len(row)) for row in facts + rows]


@layout("D", cycles=(3, 20))
def header_in_a_comment(frame, rng):
    comment = [
        [f"# Note {n} of 2020-01-{n % 28 + 1:02}: see 1.5"] for n in range(rng.randint(1, 90))
    ]
    rows = [[f"{t:%Y-%m-%d}", *row] for t, *row in frame.itertuples()]
    return [*comment, ["#"], ["# Period", *frame], *rows]


@layout(None, most=6)
def series_in_rows_along_steps(frame, rng):
    if rng.random() < 0.5:
        header = [f"V{n + 1}" for n in range(len(frame) + 1)]
        return [header, *([name, *frame[name]] for name in frame)]
    header = ["id", "store", *(f"d_{n}" for n in frame.index)]
    return [header, *([name, "CA_1", *frame[name]] for name in frame)]


@layout("D", most=6)
def series_in_rows_along_dates(frame, rng):
    header = ["Region", "Latitude", *frame.index.strftime(rng.choice(DATES))]
    return [header, *([name, 1.5, *frame[name]] for name in frame)]


@layout("MS", 12, (2, 30), most=1)
def year_by_month(frame, rng):
    header = ["Year", *rng.choice(MONTHS).split(), "Annual"]
    rows = [["Anomaly against 1951-1980"], header]
    for year, months in frame.iloc[:, 0].groupby(frame.index.year):
        rows += [[year, *months, 1.5]] + [[], header] * (year % 20 == 0)
    return rows


@layout("MS", 12, (2, 9))
def year_by_month_for_each_id(frame, rng):
    rows = [["Parameter", "Year", *rng.choice(MONTHS).split()]]
    for name in frame:
        rows += [[name, year, *months] for year, months in frame[name].groupby(frame.index.year)]
    return rows


@layout("MS", 12, (2, 9), most=1)
def month_by_year(frame, rng):
    table, months = frame.to_numpy().reshape(-1, 12).T, rng.choice(MONTHS).split()
    rows = [[month, *row] for month, row in zip(months, table, strict=True)]
    return [["Month", *frame.index.year.unique()], *rows]


@layout("h", 24, (2, 5))
def a_day_in_each_row(frame, rng):
    rows, date = [["Meter", "Date", *hour_names(rng), "Total"]], rng.choice(DATES)
    for name in frame:
        rows += [[name, f"{day:{date}}", *hours, 9.5] for day, hours in day_by_day(frame[name])]
    return rows


@layout("h", 24, (1, 3), most=6)
def hours_across_below_a_dated_title(frame, rng):
    rows, header, date = [], ["", *hour_names(rng)], rng.choice(DATES)
    for day, hours in day_by_day(frame):
        rows += [["Market", "Issued: 2019-12-31 13:05", "", f"{day:{date}}"], [], header]
        rows += [[name, *hours[name]] for name in frame]
    return rows


@layout("h", 24, (2, 4))
def date_on_a_days_first_row(frame, rng):
    hour, date = rng.choice(["{0}時", "{0:02}:00", "{0}", "{1}"]), rng.choice(DATES)
    return [["Date", "Hour", *frame]] + [
        ["" if t.hour else f"{t:{date}}", hour.format(t.hour, t.hour + 1), *row]
        for t, *row in frame.itertuples()
    ]


@layout("h", 24, (2, 4))
def a_block_a_day(frame, rng):
    date, is_dated = rng.choice(DATES), rng.random() < 0.5
    subtitle, total = rng.choice(["Day: {}", "{}"]), rng.choice(["Total", "Summe", "Average"])
    rows = []
    for day, hours in day_by_day(frame):
        left = [f"{day:{date}}"] * is_dated
        rows += [[subtitle.format(f"{day:{date}}")], ["Date"] * is_dated + ["Hour", *frame]]
        rows += [[*left, t.hour + 1, *row] for t, *row in hours.itertuples()]
        rows += [[total, *[""] * is_dated, *[1.5] * frame.shape[1]], []]
    return rows


@layout("D")
def a_block_for_each_series(frame, rng):
    rows = []
    for name in frame:
        rows += [[name], ["date", "value"], *([f"{t:%Y-%m-%d}", v] for t, v in frame[name].items())]
    return rows


@layout("15min")
def cjk_stamps(frame, rng):
    spell = rng.choice(
        ["{}年{}月{}日 {}時{}分", "{}年{}月{}日{}时{}分", "{}년 {}월 {}일 {}시 {}분"]
    )
    return [["日時", *frame], *([spell.format(*t.timetuple()), *r] for t, *r in frame.itertuples())]


@layout("h")
def unnamed_parts_of_dates(frame, rng):
    rows = [[t.year, t.month, t.day, t.hour, *row] for t, *row in frame.itertuples()]
    return [["Rok", "Miesiąc", "Dzień", "Godzina", *frame], *rows]


def random_series(rng, step, rows, most):
    names = rng.sample(NAMES, rng.randint(1, most))
    numbers = np.random.default_rng(rng.getrandbits(32))
    values = numbers.normal(0, 10.0 ** rng.randint(0, 4), (rows, len(names))).round(2)
    values[1:-1][numbers.random((rows - 2, len(names))) < 0.03] = np.nan
    start = f"{rng.randint(1990, 2024)}-" + (
        "01-01" if step == "MS" else f"06-{rng.randint(13, 28)}"
    )
    return pd.DataFrame(values, step and pd.date_range(start, periods=rows, freq=step), names)


def as_text(rows, rng):
    separator, decimal = rng.choice([",.", ";,", ";.", "\t."])
    gap = rng.choice(["", "-", "NA"])

    def spell(cell):
        if not isinstance(cell, float):
            return cell
        return gap if np.isnan(cell) else f"{cell:.2f}".replace(".", decimal)

    width = rng.choice([0, 0, max(map(len, rows))])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=rng.choice(["\n", "\r\n"]))
    writer.writerows([*map(spell, row), *[""] * (width - len(row))] for row in rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def assert_same(got, frame):
    """A lone series may go by the name of its values."""
    got = got.set_axis(frame.columns, axis=1) if frame.shape[1] == 1 else got
    pd.testing.assert_frame_equal(got, frame, check_exact=True)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_series_in_any_layout_reads_back_equal(read, name, seed):
    rng = random.Random(f"{name} {seed}")
    write, step, cycle, cycles, most = LAYOUTS[name]
    frame = random_series(rng, step, cycle * rng.randint(*cycles), most)
    assert_same(read(as_text(write(frame, rng), rng)), frame)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_series_in_epw_reads_back_equal(read, seed):
    rng = random.Random(seed)
    per_hour = rng.choice([1, 2, 4])
    frame = random_series(rng, f"{60 // per_hour}min", 48 * per_hour, 1).clip(-70, 70)
    rows = [["LOCATION", "A", "-", "X", "S", 0, 5.0, 8.0, 1.0, 9.0], ["DATA PERIODS", 1, per_hour]]
    for t, value in frame.iloc[:, 0].fillna(99.9).items():
        rows.append([t.year, t.month, t.day, t.hour + 1, t.minute + 60 // per_hour, "?9", value])
        rows[-1] += [0] * 28
    assert_same(read(as_text(rows, rng), columns="dry bulb temperature"), frame)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_series_in_nem12_reads_back_equal(read, seed):
    rng = random.Random(seed)
    minutes = rng.choice([5, 15, 30])
    frame = random_series(rng, f"{minutes}min", 1440 // minutes * rng.randint(1, 3), 3)
    frame.columns = ["E1", "B1", "Q1"][: frame.shape[1]]
    rows = [[100, "NEM12", 202401010000, "A", "B"]]
    for suffix in frame:
        rows.append([200, "N1", "E1B1Q1", 1, suffix, "", "M", "kWh", minutes, ""])
        for day, values in day_by_day(frame[suffix]):
            rows.append([300, f"{day:%Y%m%d}", *values.fillna(0), "V", "", "", 20250101000000, ""])
            rows += [[400, n + 1, n + 1, "N", "", ""] for n in np.flatnonzero(values.isna())]
    assert_same(read(as_text([*rows, [900]], rng)), frame)


@pytest.mark.parametrize("seed", SEEDS)
def test_series_in_tsf_read_back_equal(read, seed):
    rng = random.Random(seed)
    steps = {"hourly": "h", "10_minutes": "10min", "daily": "D", "monthly": "MS"}
    frequency = rng.choice(list(steps))
    frame = random_series(rng, steps[frequency], 40, 6)
    lines = ["@attribute series_name string", "@attribute start_timestamp date"]
    lines += [f"@frequency {frequency}", "@data"]
    for n, name in enumerate(frame):
        own = frame[name].iloc[n : 40 - 2 * n]
        frame[name] = own
        cells = ",".join(map(str, own)).replace("nan", "?")
        lines.append(f"{name}:{own.index[0]:%Y-%m-%d %H-%M-%S}:{cells}")
    assert_same(read("\n".join(lines)), frame)
