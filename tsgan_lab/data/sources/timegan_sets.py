"""The data of the TimeGAN benchmark (Yoon et al. 2019; ETTh as in Yuan and Qiao 2024)."""

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from tsgan_lab.data.download import placed_files
from tsgan_lab.data.reading import read_series
from tsgan_lab.data.sources import SOURCES
from tsgan_lab.errors import TsganError, choices

# Each set's folder under TSGAN_DATA_DIR, the names that its file may have, and where it is from.
_SETS = {
    "stocks": (
        "windows",
        ("stocks.csv", "stock_data.csv"),
        "data/stock_data.csv of the GitHub repository jsyoon0823/TimeGAN",
    ),
    "etth": (
        "multivariate",
        ("ETTh1.csv", "ETTh.csv"),
        "ETT-small/ETTh1.csv of the GitHub repository zhouhaoyi/ETDataset",
    ),
    "energy": (
        "windows",
        ("energy_data.csv", "energydata_complete.csv"),
        "energydata_complete.csv of the UCI data set Appliances Energy Prediction",
    ),
}


@SOURCES.register("timegan")
def load_timegan_set(dataset: str) -> pd.DataFrame:
    """Read `stocks`, `etth` or `energy` from TSGAN_DATA_DIR. The rows keep the file's order."""
    if dataset not in _SETS:
        raise TsganError(f"The TimeGAN benchmark has no set {dataset!r}. {choices(dataset, _SETS)}")
    folder, names, origin = _SETS[dataset]
    if not (files := placed_files(folder, *names)):
        raise TsganError(
            f"The {dataset} data is not downloaded for you. Save {origin} in a folder, and set "
            "TSGAN_DATA_DIR to it."
        )
    return read_series(files[0])


@SOURCES.register("timegan_sines")
def simulate_sines(
    count: PositiveInt = 10_000,
    length: PositiveInt = 24,
    width: PositiveInt = 5,
    seed: NonNegativeInt = 0,
) -> pd.DataFrame:
    """A long table of (sin(frequency × step + phase) + 1) / 2, with both from U(0, 0.1)."""
    frequency, phase = np.random.default_rng(seed).uniform(0, 0.1, (2, count, 1, width))
    waves = (np.sin(frequency * np.arange(length)[:, None] + phase) + 1) / 2
    table = pd.DataFrame(waves.reshape(-1, width), columns=[f"sine_{n}" for n in range(width)])
    table.insert(0, "step", np.tile(np.arange(length), count))
    table.insert(0, "id", np.repeat([f"simulated_{n}" for n in range(count)], length))
    return table
