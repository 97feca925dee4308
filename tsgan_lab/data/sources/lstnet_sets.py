"""The four multivariate sets of Lai et al. (2018): no header, no dates."""

import hashlib
from functools import partial

import pandas as pd

from tsgan_lab.data.download import cached_download, placed_files
from tsgan_lab.data.reading import read_series
from tsgan_lab.data.sources import SOURCES
from tsgan_lab.errors import TsganError, choices

BASE_URL = (
    "https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/"
    "7f402f185cc2435b5e66aed13a3b560ed142e023"
)
# Each file's path in that commit, and its git blob id.
SETS = {
    "traffic": ("traffic/traffic.txt.gz", "63ddb74bf7602568f36056a0b1a47aa407f0a6fe"),
    "electricity": ("electricity/electricity.txt.gz", "df158a9fff65428ece107200432a72c992d5e4e9"),
    "solar": ("solar-energy/solar_AL.txt.gz", "08a1f235546b3708309ff4fb544a54bb82e4f5e7"),
    "exchange_rate": (
        "exchange_rate/exchange_rate.txt.gz",
        "d72d0d7a5d5d06ecd1cf4c79396180b2962be101",
    ),
}


@SOURCES.register("lstnet")
def load_lstnet_set(dataset: str, base_url: str = BASE_URL) -> pd.DataFrame:
    """One of `SETS`, from TSGAN_DATA_DIR or downloaded. Rows and columns are numbered from 0."""
    if dataset not in SETS:
        raise TsganError(f"There is no LSTNet set {dataset!r}. {choices(dataset, SETS)}")
    path, blob_id = SETS[dataset]
    name = path.partition("/")[2]
    files = placed_files("lstnet", name, name.removesuffix(".gz"), path)
    if not files:
        advice = f"You can save {BASE_URL}/{path} in a folder and set TSGAN_DATA_DIR to it."
        check = partial(_check, blob_id=blob_id)
        files = [cached_download(f"{base_url.rstrip('/')}/{path}", f"lstnet/{name}", check, advice)]
    return read_series(files[0], header=False, time_column=False, decimal=".")


def _check(content: bytes, blob_id: str) -> None:
    blob = b"blob %d\0" % len(content) + content
    if hashlib.sha1(blob, usedforsecurity=False).hexdigest() != blob_id:
        raise ValueError("its checksum is not that of the published file")
