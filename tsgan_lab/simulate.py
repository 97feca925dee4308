"""Draw synthetic data: long series, independent windows, or new members.

  python -m tsgan_lab.simulate run=RUN length=35040 paths=10 output=year.csv
  python -m tsgan_lab.simulate run=RUN windows=3000 output=windows.parquet
  python -m tsgan_lab.simulate run=RUN members=1000 output=patients.csv

run         a run folder, or a model folder
length      steps in each series; for windows, by default the model's horizon
paths       the number of long series (1)
windows     the number of windows, from anywhere in the data's period, in place of long series
members     the number of whole new members, from model=panel, in its table's own columns
seed        the random seed (0)
device      cpu (the default), gpu, cuda:1, mps or auto
covariates  a file of the covariates for those steps, if the model needs any in advance
output      .csv, .csv.gz or .parquet, with the columns path or window, time, then the series'
            own; or .npz, with the array `samples` [series, step, column] (simulation.csv)
attributes.NAME   for a collection: draw for members with this attribute
"""

from pathlib import Path
from typing import Any

from tsgan_lab.commands import run_command
from tsgan_lab.errors import TsganError


def simulate(
    run: Path,
    length: int | None = None,
    paths: int = 1,
    seed: int = 0,
    covariates: str | None = None,
    output: Path = Path("simulation.csv"),
    windows: int | None = None,
    attributes: dict[str, Any] | None = None,
    device: str = "cpu",
    members: int | None = None,
) -> None:
    if members is not None and (length, paths, windows, covariates) != (None, 1, None, None):
        raise TsganError(
            "members= draws whole members, and takes no length, paths, windows or covariates."
        )
    if windows is not None and paths != 1:
        raise TsganError("windows= counts the windows, and paths= long series. Give one of them.")
    if windows is None and length is None and members is None:
        raise TsganError(
            "length needs a value. Add length=… for long series, windows=3000, or members=1000."
        )

    from tsgan_lab.inference import exporting
    from tsgan_lab.inference.model import load

    exporting.check_outputs([output], None, [covariates], run, allow_npz=members is None)
    model = load(run, device)
    if members is not None:
        exporting.write_members(model.members(members, seed, attributes), members, output)
    elif windows is not None:
        exporting.write_windows(
            model.windows(windows, length, seed, attributes, covariates), output
        )
    elif length is not None:
        exporting.write_paths(model.simulate(length, paths, seed, covariates, attributes), output)


if __name__ == "__main__":
    run_command(simulate, __doc__)
