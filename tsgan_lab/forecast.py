"""Draw sample paths from the end of a series.

  python -m tsgan_lab.forecast run=RUN
  python -m tsgan_lab.forecast run=RUN input=new.csv horizon=96 paths=100 output=paths.csv
  python -m tsgan_lab.forecast run=RUN quantiles_output=bands.csv plot=fan.png

run               a run folder, or a model folder
input             the history; by default, the data that the model was trained on
covariates        a file of covariates, if they are not columns of the input
attributes.NAME   of a collection: its value for the input's ids; with no input, which members
horizon           steps ahead; by default, as trained
paths             how many (100)
seed              (0)
device            cpu (the default), gpu, cuda:1, mps or auto
output            columns path, time, then yours; .csv, .csv.gz or .parquet (forecast.csv)
quantiles_output  also write quantiles there
quantiles         their levels ([0.05,0.25,0.5,0.75,0.95])
plot              also draw a fan chart of the first column: .png, .svg or .pdf
data.timezone, data.columns, …   how to read the input, where it differs from the training file
"""

from pathlib import Path
from typing import Any

from tsgan_lab.commands import run_command


def forecast(
    run: Path,
    input: str | None = None,
    covariates: str | None = None,
    horizon: int | None = None,
    paths: int = 100,
    seed: int = 0,
    output: Path = Path("forecast.csv"),
    quantiles_output: Path | None = None,
    quantiles: tuple[float, ...] | None = None,
    plot: Path | None = None,
    data: dict[str, Any] | None = None,
    attributes: dict[str, Any] | None = None,
    device: str = "cpu",
) -> None:
    from tsgan_lab.inference import exporting, storage
    from tsgan_lab.inference.inputs import read_for
    from tsgan_lab.inference.model import Model

    if quantiles is not None and quantiles_output is None:
        quantiles_output = output.with_name(f"quantiles_{output.name}")
    exporting.check_outputs([output, quantiles_output], plot, inputs=[input, covariates])
    fitted = storage.load(run.expanduser())
    history = None if input is None else read_for(fitted, input, data)
    drawn = Model(fitted).forecast(history, horizon, paths, seed, covariates, attributes, device)
    if quantiles_output is not None:
        exporting.write_quantiles(
            drawn, quantiles or (0.05, 0.25, 0.5, 0.75, 0.95), quantiles_output
        )
    exporting.write_paths(drawn, output)
    if plot is not None:
        exporting.write_fan(drawn, plot)


if __name__ == "__main__":
    run_command(forecast, __doc__)
