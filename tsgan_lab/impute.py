"""Fill the gaps of a table with draws that agree with its observed cells.

  python -m tsgan_lab.impute run=RUN input=gaps.csv output=filled.csv
  python -m tsgan_lab.impute run=RUN input=gaps.csv paths=100 quantiles_output=bands.csv

run               a run folder, or a model folder
input             the table, with any covariates among its columns
paths             the number of filled copies (10)
seed              the random seed (0)
device            cpu (the default), gpu, cuda:1, mps or auto
output            a .csv, .csv.gz or .parquet file, with the columns path, time, then the
                  series' own (imputed.csv)
quantiles_output  a file to write quantiles to as well; those at 0.5 are the best single guess
quantiles         the levels of those quantiles ([0.05,0.5,0.95])
data.timezone, data.columns, …   how to read the input, where it differs from the training file
"""

from pathlib import Path
from typing import Any

from tsgan_lab.commands import run_command


def impute(
    run: Path,
    input: str,
    paths: int = 10,
    seed: int = 0,
    output: Path = Path("imputed.csv"),
    quantiles_output: Path | None = None,
    quantiles: tuple[float, ...] = (0.05, 0.5, 0.95),
    data: dict[str, Any] | None = None,
    device: str = "cpu",
) -> None:
    # Imported here, so that --help and a mistyped argument do not wait for torch.
    from tsgan_lab.inference import exporting, storage
    from tsgan_lab.inference.inputs import read_for
    from tsgan_lab.inference.model import Model

    exporting.check_outputs([output, quantiles_output], None, [input], run)
    fitted = storage.load(run.expanduser())
    filled = Model(fitted).impute(read_for(fitted, input, data), paths, seed, device)
    if quantiles_output is not None:
        exporting.write_quantiles(filled, quantiles, quantiles_output)
    exporting.write_paths(filled, output)


if __name__ == "__main__":
    run_command(impute, __doc__)
