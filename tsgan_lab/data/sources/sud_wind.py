"""Daily wind output of the Italian market zone SUD, as the SDE-GAN paper's authors publish it."""

import hashlib

import pandas as pd

from tsgan_lab.data.download import cached_download, placed_files
from tsgan_lab.data.reading import read_series
from tsgan_lab.data.sources import SOURCES

BASE_URL = (
    "https://raw.githubusercontent.com/nicolaf03/SDE-Net/"
    "b26fded1cde9c457ae809709ba183b400415ec80/data"
)
SHA256 = "b795c876ab752d9f074c52af36f76561bebe2d27ce1c6e90b0cb13a03359aa98"
_FILE = "wind_SUD.csv"


@SOURCES.register("sud_wind")
def load_sud_wind(base_url: str = BASE_URL) -> pd.DataFrame:
    """The column "Energy", 2015-01-02 to 2022-10-26; absent days are gaps."""
    if placed := placed_files("sud_wind", _FILE):
        return read_series(placed[0])
    advice = (
        f"To supply it by hand, save {BASE_URL}/{_FILE} in a folder and set TSGAN_DATA_DIR to it."
    )
    url = f"{base_url.rstrip('/')}/{_FILE}"
    return read_series(cached_download(url, f"sud_wind/{_FILE}", _check, advice))


def _check(content: bytes) -> None:
    if hashlib.sha256(content).hexdigest() != SHA256:
        raise ValueError("its checksum is not that of the published file")
