"""Keep Optuna's study in the sweep's folder, so that a search can be continued."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import optuna
from omegaconf import DictConfig
from optuna.trial import TrialState

from tsgan_lab.errors import TsganError
from tsgan_lab.running.job import INCIDENTAL


@contextmanager
def continued_study(sweeper: DictConfig, folder: Path, settings: Sequence[str]) -> Iterator[None]:
    """Turns `sweeper.n_trials` from the study's total into the number that is still to run."""
    sweeper.storage = sweeper.storage or f"sqlite:///{(folder / 'study.db').absolute()}"
    sweeper.study_name = sweeper.study_name or "search"
    sweeper.max_failure_rate = 1.0  # a failed trial loses no other
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    logging.getLogger("hydra_plugins.hydra_optuna_sweeper").setLevel(logging.ERROR)  # we list them
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Optuna 2 finds its own features experimental
        study = optuna.create_study(
            sweeper.storage, study_name=sweeper.study_name, load_if_exists=True
        )
        _check_same_search(study, settings, folder)
        done = _queue_unfinished(study)
        if done >= sweeper.n_trials:
            print(f"The study has its {done} trials. Raise hydra.sweeper.n_trials for more.")
        sweeper.n_trials = max(0, sweeper.n_trials - done)
        if sweeper.sampler.get("seed") is not None:  # or it would propose the same trials again
            sweeper.sampler.seed += len(study.trials)
        try:
            yield
        except ValueError:  # the plugin asks for the best trial even if all have failed
            if study.get_trials(states=(TrialState.COMPLETE, TrialState.RUNNING)):
                raise
    if study.get_trials(states=(TrialState.COMPLETE,)):
        best = " ".join(f"{key}={value}" for key, value in study.best_params.items())
        print(f"\nBest validation score, {study.best_value:.4g}, with: {best}")


def _check_same_search(study: optuna.Study, settings: Sequence[str], folder: Path) -> None:
    now = sorted(each for each in settings if each.partition("=")[0] not in INCIDENTAL)
    then = study.user_attrs.get("settings", now)
    if then != now and study.get_trials(states=(TrialState.COMPLETE,)):
        raise TsganError(
            f"The study in {folder} was begun with other arguments ({' '.join(then)}), and scores "
            "under the two cannot be mixed. Repeat those, or name another hydra.sweep.dir."
        )
    study.set_user_attr("settings", now)


def _queue_unfinished(study: optuna.Study) -> int:
    """Queue the interrupted trials again, so their runs resume. Returns how many have ended."""
    for trial in study.get_trials(states=(TrialState.RUNNING,)):
        study.tell(trial.number, state=TrialState.FAIL)
        study.enqueue_trial(trial.params)
    if not study.get_trials(states=(TrialState.COMPLETE,)):
        return 0  # whatever failed them all was not their settings
    repeats = sum("fixed_params" in trial.system_attrs for trial in study.trials)
    return len(study.get_trials(states=(TrialState.COMPLETE, TrialState.FAIL))) - repeats
