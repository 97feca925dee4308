"""Backtest a saved model beside the baselines, and write a report. The run is not changed.

  python -m tsgan_lab.evaluate run=RUN
  python -m tsgan_lab.evaluate run=RUN input=other.csv
  python -m tsgan_lab.evaluate run=RUN input=other.csv split=[0.3,0,0.7] horizon=48 output=check
  python -m tsgan_lab.evaluate run=RUN at=10:00 paths_output=backtest.parquet

Or judge synthetic data from any tool against the real data:

  python -m tsgan_lab.evaluate input=real.csv synthetic=fake.csv
  python -m tsgan_lab.evaluate input=train.csv synthetic=fake.csv holdout=others.csv target=status

run      a run folder, or a model folder
input    the series; by default, the run's own data
split    the baselines are fitted on the input's first part, and all are scored on its last
horizon  steps ahead; by default, as trained. With synthetic=, the windows' length
synthetic  one long series, a table with a window or path column, or an .npy or .npz array; or
         a long table of new members, in the input's own columns
holdout  real members that the tool did not learn from, by which privacy is measured
target   with holdout=, an attribute to learn from the synthetic members, and predict for real ones
paths    paths per origin (100)
at       backtest only paths whose first step is at this local time: 10:00, Mon or "Mon 10:00"
paths_output  a .csv, .csv.gz or .parquet file for the model's scored paths, with the columns
         origin, path, time, then the series' own
seed     by default, the run's
device   cpu (the default), gpu, cuda:1, mps or auto
output   a new folder for metrics.json and report.html (under outputs/)
data.timezone, data.columns, …   how to read the input, where it differs from the training file
"""

from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt, PositiveInt

from tsgan_lab.commands import run_command
from tsgan_lab.errors import TsganError


def evaluate(
    run: Path | None = None,
    input: str | None = None,
    split: tuple[float | None, ...] | None = None,
    horizon: PositiveInt | None = None,
    paths: PositiveInt | None = None,
    seed: NonNegativeInt | None = None,
    output: Path | None = None,
    data: dict[str, Any] | None = None,
    synthetic: str | None = None,
    device: str = "cpu",
    at: str | None = None,
    paths_output: Path | None = None,
    holdout: str | None = None,
    target: str | None = None,
) -> None:
    """Carry out the command. The module's docstring explains the arguments."""
    if synthetic is not None:
        of_backtest = run, split, paths, seed, at, paths_output
        if input is None or any(given is not None for given in of_backtest):
            raise TsganError(
                "synthetic= is judged against a real file, and takes no run, split, paths, seed, "
                "at or paths_output. Write input=real.csv synthetic=fake.csv."
            )
        from tsgan_lab.running.scoring.synthetic_evaluation import audit_file

        return audit_file(input, synthetic, horizon, data or {}, output, holdout, target)
    if holdout is not None or target is not None:
        raise TsganError("holdout= and target= judge a synthetic table. Add synthetic=fake.csv.")
    if run is None:
        raise TsganError(
            "run needs a value. Add run=… to the command, or synthetic=… to judge a file."
        )

    from tsgan_lab.running.scoring.evaluating import Request, evaluate_saved

    request = Request(input, data, split, horizon, paths, seed, device, at, paths_output)
    evaluate_saved(run.expanduser(), request, output)


if __name__ == "__main__":
    run_command(evaluate, __doc__)
