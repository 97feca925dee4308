"""A series written in a random dialect reads back equal."""

import csv
import gzip
import io
import os
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

SEEDS = range(int(os.environ.get("TSGAN_DIALECT_SEEDS", "150")))
NAMES = ["Last [MW]", "Größe", "price, €/MWh", "a;b", "wind speed", "x", 'the "sum"', "Temp. (°C)"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d.%m.%y"]
DATES += ["%m/%d/%y", "%d %b %Y", "%b %d, %Y", "%d-%b-%y", "%a, %d %B %Y", "%Y%m%d"]
CLOCKS = [
    "%H:%M",
    "%H:%M:%S",
    "%I:%M %p",
    "%I:%M:%S%p",
    "%H.%M",
    "%H.%M.%S",
    "%Hh%M",
    "%H:%M:%S.000",
]
ZONES = [None, "Europe/Berlin", "Europe/London", "America/Chicago", "Australia/Sydney"]


def make_series(rng):
    step = rng.choice(["15min", "30min", "h", "D", "B", "W-MON", "MS"])
    has_clock = step in ("15min", "30min", "h")
    # Each start is a day or so before a clock change, or has a 13th soon after.
    start = rng.choice(["2021-03-13", "2021-03-27", "2021-10-30", "2020-12-30", "2019-10-26"])
    zone = rng.choice(ZONES) if has_clock else None
    index = pd.date_range(start, periods=rng.randint(120, 200), freq=step, tz=zone)
    names = rng.sample(NAMES, rng.randint(1, 4))
    numbers = np.random.default_rng(rng.getrandbits(32))
    scales = 10.0 ** numbers.integers(0, 7, len(names))
    values = (numbers.normal(1, 1, (len(index), len(names))) * scales).round(2)
    values[numbers.random(values.shape) < 0.05] = np.nan
    return pd.DataFrame(values, index, names), has_clock


def time_cells(index, has_clock, rng):
    date, clock = rng.choice(DATES), rng.choice(CLOCKS)
    if not has_clock:
        return {"Date": index.strftime(date)}
    styles = ["one", "two", "range", "start and end", "excel"]
    style = rng.choice(styles + ["offset", "epoch"] * (index.tz is not None))
    starts, ends = (times.strftime(f"{date} {clock}") for times in (index, index + index.freq))
    return {
        "one": {"Time": starts},
        "two": {"Date": index.strftime(date), "Time": index.strftime(clock)},
        "range": {"Interval": starts + " - " + ends},
        "start and end": {"From": starts, "To": ends},
        "excel": {
            "Date": (index.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
        },
        "offset": {"Time": index.strftime("%Y-%m-%dT%H:%M:%S%z")},
        "epoch": {"timestamp": index.as_unit(rng.choice(["s", "ms", "ns"])).asi8},
    }[style]


def write(frame, has_clock, rng):
    decimal, thousands = rng.choice([".|", ".|,", ",|", ",|.", ",|\xa0", ".|'", ",| "]).split("|")
    marks = str.maketrans({".": decimal, ",": thousands})
    gap = rng.choice(["", "-", "n/e", "?", "NaN", "#N/A", "null"])
    columns = time_cells(frame.index, has_clock, rng)
    for name, values in frame.items():
        columns[name] = [gap if np.isnan(v) else f"{v:,.2f}".translate(marks) for v in values]
    if rng.random() < 0.3:
        columns["Status"] = ["final"] * len(frame)
    rows = [list(row) for row in zip(*columns.values(), strict=True)][:: rng.choice([1, 1, -1])]
    if rng.random() < 0.2:
        rows.insert(rng.randint(1, 100), rng.choice([[], [""] * len(columns)]))
    header = [[rng.choice(["{}", " {} "]).format(name) for name in columns]]
    if rng.random() < 0.2:
        header.append(["MW" if name in frame else "" for name in columns])
    titles = rng.choice([[], [["Export of 14.02.2022"], []], [["Site", "7"], ["Unit", "MW"], []]])
    footer = rng.choice(
        [[], [[], ["Source: an agency, 2022"]], [["Total"] + ["1"] * (len(columns) - 1)]]
    )
    table = [*titles, *header, *rows, *footer]
    if rng.random() < 0.2:
        table = [row + [""] * (len(columns) + 1 - len(row)) for row in table]

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(table)
    return text.getvalue().encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    )


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("export/data.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_series_in_a_random_dialect_reads_back_equal(read, seed):
    rng = random.Random(seed)
    frame, has_clock = make_series(rng)
    content = rng.choice([bytes, bytes, gzip.compress, zipped])(write(frame, has_clock, rng))
    zone = frame.index.tz and str(frame.index.tz)
    pd.testing.assert_frame_equal(read(content, timezone=zone), frame, check_exact=True)
