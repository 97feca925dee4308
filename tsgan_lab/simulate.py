"""Draw long synthetic series, dated from the end of the model's data.

  python -m tsgan_lab.simulate run=RUN length=35040 paths=10 output=year.csv

run         a run folder, or a model folder
length      steps in each series
paths       how many series (1)
seed        (0)
device      cpu (the default), gpu, cuda:1, mps or auto
covariates  a file of the covariates for those steps, if the model needs any in advance
output      columns path, time, then yours; .csv, .csv.gz or .parquet (simulation.csv)
"""

from pathlib import Path

from tsgan_lab.commands import run_command


def simulate(
    run: Path,
    length: int,
    paths: int = 1,
    seed: int = 0,
    covariates: str | None = None,
    output: Path = Path("simulation.csv"),
    device: str = "cpu",
) -> None:
    from tsgan_lab.inference import exporting
    from tsgan_lab.inference.model import load

    exporting.check_outputs([output], None, inputs=[covariates])
    exporting.write_paths(load(run, device).simulate(length, paths, seed, covariates), output)


if __name__ == "__main__":
    run_command(simulate, __doc__)
