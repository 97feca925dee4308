"""The config's keys as typed values, checked before any work starts.

`configs/train.yaml` explains each key and holds its default.
"""

import copy
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.origins import BacktestSettings
from tsgan_lab.losses.objective import Objective
from tsgan_lab.registry import check_settings
from tsgan_lab.running.config import CONFIG_DIR, Config, compose_config, plain
from tsgan_lab.running.trainer.targets import entries
from tsgan_lab.training.precision import Precision, check_precision

# A registered name under "name", and that part's own settings.
Spec = dict[str, Any]

_FAST_DEV_BACKTEST = BacktestSettings(paths=8, origins=8, one_step_origins=16)


@dataclass(frozen=True)
class ModelSettings:
    name: str
    generator: Spec
    critic: Spec | None
    method: Spec | None  # None for a model that is fitted in closed form
    transforms: list[Spec]
    calibration: Literal["auto", "always", "never"]
    rules: Literal["auto", "never"]
    covariate_gaps: Literal["auto", "fill"]


@dataclass(frozen=True)
class TrainerSettings:
    max_steps: PositiveInt
    average: Annotated[float, Field(ge=0, lt=1)]
    select: Literal["horizon", "one_step", "realism", "last"]
    log_every: PositiveInt
    validate_every: PositiveInt | None
    checkpoint_every: PositiveInt
    accelerator: Literal["cpu", "gpu", "mps", "auto"]
    devices: PositiveInt | Literal["auto"] | list[NonNegativeInt]
    num_nodes: PositiveInt
    threads: PositiveInt | None
    jobs_per_gpu: PositiveInt
    patience: PositiveInt | None
    least_gain: NonNegativeFloat
    refit: Literal["auto", "never"]
    precision: Precision
    max_time: timedelta | None
    fast_dev_run: bool | NonNegativeInt
    profiler: Literal["simple", "advanced", "pytorch"] | None


@dataclass(frozen=True)
class ReportSettings:
    sections: dict[str, Spec | None]


@dataclass(frozen=True)
class Settings:
    seed: NonNegativeInt
    resume: str | None
    data: dict[str, Any]
    model: ModelSettings
    loss: Objective
    trainer: TrainerSettings
    evaluation: BacktestSettings
    baselines: list[str]
    report: ReportSettings
    callbacks: dict[str, Any] | None
    logger: dict[str, Any] | None
    baseline_configs: dict[str, Config] | None = None  # only if some baselines are not built in

    @classmethod
    def of(cls, config: Config) -> "Settings":
        parsers = {"precision": check_precision, "max_time": duration}
        trainer = {
            key: parsers[key](value) if key in parsers else value
            for key, value in config["trainer"].items()
        }
        settings = cls(**check_settings(cls, config | {"trainer": trainer}, ""))
        if settings.trainer.patience is not None and settings.trainer.select == "last":
            raise TsganError(
                "trainer.patience needs a score to wait for, and trainer.select=last has none. "
                "Add trainer.select=horizon, or leave it out."
            )
        if not settings.trainer.fast_dev_run:
            return settings
        few = replace(settings.trainer, max_steps=int(settings.trainer.fast_dev_run))
        evaluation = replace(
            _FAST_DEV_BACKTEST, at=settings.evaluation.at, target=settings.evaluation.target
        )
        return replace(settings, trainer=few, evaluation=evaluation)

    @property
    def callback_specs(self) -> dict[str, Spec]:
        return entries(vars(self), "callbacks")

    @property
    def logger_specs(self) -> dict[str, Spec]:
        return entries(vars(self), "logger")

    def for_baseline(self, name: str) -> "Settings":
        """What `model=<name>` would give, on this run's devices and within its steps."""
        written_out = (self.baseline_configs or {}).get(name, {})
        # A written-out baseline has only `model`, `loss` and `trainer`. The other groups are not
        # read, so any model's will do.
        own = Settings.of(_config_of("linear" if written_out else name) | written_out)
        trainer = replace(
            self.trainer,
            max_steps=min(own.trainer.max_steps, self.trainer.max_steps),
            average=own.trainer.average,
            select=own.trainer.select,
            patience=own.trainer.patience,
            least_gain=own.trainer.least_gain,
            validate_every=own.trainer.validate_every or self.trainer.validate_every,
            profiler=None,
        )
        return replace(
            self, model=own.model, loss=own.loss, trainer=trainer, callbacks=None, logger=None
        )


def _config_of(model: str) -> Config:
    """Only a built-in model's config is cached, since a plugin's file may come and go."""
    built_in = (CONFIG_DIR / "model" / f"{model}.yaml").is_file()
    return copy.deepcopy((_composed if built_in else _composed.__wrapped__)(model))


@cache  # a composition takes a fifth of a second
def _composed(model: str) -> Config:
    return plain(compose_config([f"model={model}"]))


def duration(value: object) -> timedelta | None:
    """`trainer.max_time`, in either of Lightning's spellings."""
    if value is None:
        return None
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d):(\d\d)", str(value)):
        value = dict(
            zip(("days", "hours", "minutes", "seconds"), map(int, clock.groups()), strict=True)
        )
    with suppress(TypeError, OverflowError):
        if isinstance(value, dict) and (time := timedelta(**value)) > timedelta(0):
            return time
    raise TsganError(
        f"trainer.max_time={value} is not allowed. Write DD:HH:MM:SS, such as 00:01:30:00, or "
        "{minutes:90}. In a YAML file, put the first in quotes."
    )
