"""Draw sample paths from the end of a series.

  python -m tsgan_lab.forecast run=RUN
  python -m tsgan_lab.forecast run=RUN input=new.csv horizon=96 paths=100 output=paths.csv
  python -m tsgan_lab.forecast run=RUN quantiles_output=bands.csv plot=fan.png
  python -m tsgan_lab.forecast run=RUN paths=1000 scenarios=20 sum=region

run               a run folder, or a model folder
input             the history; by default, the data that the model was trained on
covariates        a file of covariates, if they are not columns of the input
given             a file on the forecast's times: every path passes through its filled cells
attributes.NAME   for a collection: sets this attribute for the input's ids; with no input,
                  selects the members to forecast
horizon           the number of steps ahead; by default, the trained horizon
paths             the number of sample paths (100)
seed              the random seed (0)
device            cpu (the default), gpu, cuda:1, mps or auto
output            a .csv, .csv.gz or .parquet file, with the columns path, time, then the
                  series' own (forecast.csv)
quantiles_output  a file to write quantiles to as well
quantiles         the levels of those quantiles ([0.05,0.25,0.5,0.75,0.95])
plot              a .png, .svg or .pdf file for a fan chart of the first column
sum               write sums over the series in their place: all, or an attribute to group them by
scenarios         write only this many representative paths to output, with the columns scenario,
                  probability, time, then the series' own
data.timezone, data.columns, …   how to read the input, where it differs from the training file
"""

from pathlib import Path
from typing import Any

from pydantic import PositiveInt

from tsgan_lab.commands import run_command
from tsgan_lab.errors import TsganError

_DEFAULT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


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
    scenarios: PositiveInt | None = None,
    sum: str | None = None,
    given: str | None = None,
) -> None:
    if scenarios is not None and scenarios > paths:
        raise TsganError(f"scenarios={scenarios} are chosen from paths={paths}. Raise paths.")

    # Imported here, so that --help and a mistyped argument do not wait for torch.
    from tsgan_lab.inference import exporting, storage
    from tsgan_lab.inference.inputs import read_for
    from tsgan_lab.inference.model import Model

    if quantiles is not None and quantiles_output is None:
        quantiles_output = output.with_name(f"quantiles_{output.name}")
    exporting.check_outputs([output, quantiles_output], plot, [input, covariates, given], run)
    fitted = storage.load(run.expanduser())
    history = None if input is None else read_for(fitted, input, data)
    drawn = Model(fitted).forecast(
        history, horizon, paths, seed, covariates, attributes, device, given
    )
    if sum is not None:
        drawn = drawn.sum(None if sum == "all" else sum)
    if quantiles_output is not None:
        exporting.write_quantiles(drawn, quantiles or _DEFAULT_QUANTILES, quantiles_output)
    if scenarios is None:
        exporting.write_paths(drawn, output)
    else:
        exporting.write_scenarios(drawn, scenarios, output)
    if plot is not None:
        exporting.write_fan(drawn, plot)


if __name__ == "__main__":
    run_command(forecast, __doc__)
