"""The config's keys as typed values, checked before any work starts.

A stored config lacks the keys that came after it, so each default here means the earlier behaviour.
The defaults of a new run are in `configs/train.yaml`.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from tsgan_lab.evaluation.origins import BacktestSettings
from tsgan_lab.losses.objective import Objective
from tsgan_lab.registry import check_settings
from tsgan_lab.running.config import Config

# A registered name under "name", and that part's own settings.
Spec = dict[str, Any]


@dataclass(frozen=True)
class ModelSettings:
    name: str
    generator: Spec
    critic: Spec | None
    method: Spec | None  # None for a model that is fitted in closed form
    transforms: list[Spec]
    calibration: Literal["auto", "always", "never"]
    rules: Literal["auto", "never"] = "never"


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
    jobs_per_gpu: PositiveInt = 1
    patience: PositiveInt | None = None
    refit: Literal["auto", "never"] = "never"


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

    @classmethod
    def of(cls, config: Config) -> "Settings":
        return cls(**check_settings(cls, config, ""))
