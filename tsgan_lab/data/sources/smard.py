"""Germany's grid load of 2015–2018, from Bundesnetzagentur | SMARD.de (CC BY 4.0)."""

import json
import re
from functools import partial
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from tsgan_lab.data.download import cache_dir, cached_download, placed_files
from tsgan_lab.data.reading import ReadOptions, read_series
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.series import read_paths
from tsgan_lab.data.sources import SOURCES
from tsgan_lab.errors import TsganError

BASE_URL = "https://www.smard.de/app/chart_data"
ZONE = "Europe/Berlin"
GRID = pd.date_range("2015-01-01", "2019-01-01", freq="15min", tz=ZONE, inclusive="left")

_ADVICE = (
    "To supply the data by hand, export 'Realisierter Stromverbrauch' (actual consumption) for "
    "Germany, 2015 to 2018, by quarter hour, as CSV from "
    "https://www.smard.de/home/downloadcenter/download-marktdaten/, put the files in a folder, "
    "and set TSGAN_DATA_DIR to it. data=sim_load needs no download."
)
_TOTAL = re.compile(r"gesamt|netzlast|total|grid load", re.IGNORECASE)
_MAX_WEEK_MS = 8 * 86_400_000  # a week may have an extra hour; a longer one means one is missing


@SOURCES.register("smard")
def load_smard(base_url: str = BASE_URL) -> pd.DataFrame:
    """MWh per quarter hour, as published, in the column "load"."""
    exports = placed_files("smard", "Realisierter_Stromverbrauch*", "Actual_consumption*")
    load = _from_exports(exports) if exports else _from_api(base_url.rstrip("/"))
    return load.to_frame("load")


def _from_exports(paths: list[Path]) -> pd.Series:
    """Read the total load from CSV files that the user exported from SMARD's site."""
    frame = read_paths(paths, ReadOptions(timezone=ZONE))
    totals = frame[
        [
            name
            for name in frame.columns
            if _TOTAL.match(name) and "inkl" not in name and "incl" not in name
        ]
    ]
    if totals.empty or getattr(frame.index, "freq", None) != GRID.freq:
        raise TsganError(f"{paths[0].parent} holds no total load by quarter hour. {_ADVICE}")
    log.info("Of these, the total load is modelled, as 'load'.")
    # SMARD has renamed the column over the years.
    load = totals.bfill(axis=1).iloc[:, 0].loc[GRID[0] : GRID[-1]]
    if not load.count():
        raise TsganError(f"The exports in {paths[0].parent} lie outside 2015 to 2018. {_ADVICE}")
    if load.count() < len(GRID):
        log.warning(
            f"The exports hold {load.count():,} of the {len(GRID):,} quarter hours of 2015 to "
            "2018, so scores are not comparable with those on the whole set."
        )
    return load


def _from_api(base_url: str) -> pd.Series:
    """Download one file for each week. Each is cached on arrival, so a broken download resumes."""
    fetch = partial(cached_download, advice=_ADVICE, progress=False)
    index = fetch(f"{base_url}/410/DE/index_quarterhour.json", "smard/index.json", _weeks)
    series: list[pd.Series] = []
    for start, end in tqdm(_weeks(index.read_bytes()), "SMARD", unit="week", delay=1.0):
        name = f"410_DE_quarterhour_{start}.json"
        read = partial(_week, start=start, end=end)
        series.append(read(fetch(f"{base_url}/410/DE/{name}", f"smard/{name}", read).read_bytes()))
    load = pd.concat(series)
    if not load.count():
        raise TsganError(f"The weeks in {cache_dir() / 'smard'} hold no values. {_ADVICE}")
    if load.hasnans:
        log.warning(
            f"SMARD has no value for {load.isna().sum():,} of the {len(GRID):,} quarter hours. "
            f"They stay gaps. To ask for them again, delete {cache_dir() / 'smard'}."
        )
    log.info(
        f"Read SMARD's load of 2015 to 2018, {len(GRID):,} rows, from {cache_dir() / 'smard'}."
    )
    return read_series(load).iloc[:, 0]


def _weeks(content: bytes) -> list[tuple[int, int]]:
    """The start and end, in epoch milliseconds, of each week that touches 2015–2018."""
    first, stop = GRID[0].value // 10**6, (GRID[-1] + GRID.freq).value // 10**6
    try:
        starts = sorted({int(start) for start in json.loads(content)["timestamps"]})
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError("the reply is not SMARD's list of weeks") from error
    starts = [start for start in starts if start < stop]
    weeks = [(a, b) for a, b in zip(starts, [*starts[1:], stop], strict=False) if b > first]
    if not weeks or weeks[0][0] > first or any(b - a > _MAX_WEEK_MS for a, b in weeks):
        raise ValueError("the list of weeks does not cover 2015 to 2018")
    return weeks


def _week(content: bytes, start: int, end: int) -> pd.Series:
    """Parse one week's file into values on `GRID`. `start` and `end` are epoch milliseconds."""
    try:
        values = pd.Series(dict(json.loads(content)["series"]), dtype="float64")
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError("the reply is not a week of SMARD's values") from error
    times = GRID[slice(*GRID.searchsorted(pd.to_datetime([start, end], unit="ms", utc=True)))]
    stamps = times.as_unit("ms").asi8
    # A null is SMARD's mark for a gap. A time that is not listed at all shows a broken reply.
    if absent := len(set(stamps) - set(values.index)):
        raise ValueError(f"the reply lacks {absent} of the week's {len(times)} times")
    return values.reindex(stamps).set_axis(times)
