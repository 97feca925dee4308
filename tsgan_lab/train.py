"""Train a model, backtest it beside the baselines, save it, and write a report.

  python -m tsgan_lab.train                                  simulated load, no download
  python -m tsgan_lab.train model=forgan data=smard
  python -m tsgan_lab.train data=file data.path=load.csv data.horizon=24
  python -m tsgan_lab.train experiment=crgan_lorenz          a paper's own settings
  python -m tsgan_lab.train -m model=forgan,crgan seed=0,1,2 a sweep
  python -m tsgan_lab.train sweep=forgan data=smard          a search for its best settings
  python -m tsgan_lab.train trainer=ddp_cpu                  two ranks; also gpu, mps, ddp
  python -m tsgan_lab.train resume=RUN                       continue an interrupted run

For your own file: data.columns, data.time_column, data.timezone, data.na_values, data.context,
data.split=[0.7,0.1,0.2], data.bounds=[0,null], data.holidays=DE, data.known_covariates=[name].
Also: seed, trainer.max_steps, hydra.run.dir. Add --cfg job to see every key with its value.
Lightning: callbacks, logger, trainer.precision, .max_time, .fast_dev_run, .profiler, .devices.
Hydra: --config-dir FOLDER adds configs of your own, and --info shows where each comes from.
For a sweep: hydra/launcher=joblib runs jobs side by side; naming hydra.sweep.dir again continues.
"""

import sys

from tsgan_lab.commands import as_command, wants_help


def main() -> None:
    from tsgan_lab.running.config import describe_groups

    arguments = sys.argv[1:]
    with as_command():
        if wants_help(arguments):
            print(f"{__doc__}\n{describe_groups()}")
            return
        from tsgan_lab.running.interrupts import Interrupted
        from tsgan_lab.running.launch import launch

        try:
            launch(arguments)
        except Interrupted as interruption:
            if interruption.advice:
                print(f"\n{interruption.message()}", file=sys.stderr)
            sys.exit(128 + interruption.signum)


if __name__ == "__main__":
    main()
