"""The simulated AR(3) of Jones, Poudevigne-Durance and Qin (2022, section 3)."""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, PositiveInt

from tsgan_lab.data.sources import SOURCES

COEFFICIENTS = np.array([0.1, -0.3, 0.9])  # lag 1 first
NOISE_SD = 0.1
_MAX_LENGTH = 2000  # by then the swings have grown some thousandfold


@SOURCES.register("ar3")
def simulate_ar3(
    length: Annotated[int, Field(ge=4, le=_MAX_LENGTH)] = 160,
    series: PositiveInt = 1,
    copies: PositiveInt = 1,
    seed: NonNegativeInt = 0,
) -> pd.DataFrame:
    """x(t) = 0.1 x(t − 1) − 0.3 x(t − 2) + 0.9 x(t − 3) + N(0, 0.1²).

    The table has `series` independent columns, repeated `copies` times so that each copy can get
    its own level of `data.missing`. The process is not stationary (a root has modulus 1.004), so
    there is no burn-in.
    """
    values = run_autoregression(COEFFICIENTS, NOISE_SD, length, series, np.random.default_rng(seed))
    names = [f"simulated_{number}" for number in range(series)]
    names += [f"{name}_copy_{copy}" for copy in range(1, copies) for name in names]
    return pd.DataFrame(np.tile(values.T, copies), columns=names)


def run_autoregression(
    coefficients: NDArray[np.float64],
    noise_sd: float,
    length: int,
    paths: int,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """Simulate x(t) = Σₖ coefficients[k − 1] · x(t − k) + noise, as [path, step].

    The starting values are draws of the noise.
    """
    order = len(coefficients)
    values = rng.normal(0, noise_sd, (paths, length))
    for step in range(order, length):
        values[:, step] += values[:, step - order : step] @ coefficients[::-1]
    return values
