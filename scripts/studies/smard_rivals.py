"""GluonTS's DeepAR and NeuralForecast's NHITS on the SMARD protocol."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
from lab import Lab, Metrics, table
from studies.smard import score_row, smard_backtest

ROOT = Path(__file__).resolve().parents[2]
RIVALS_VENV = ROOT / "outputs" / "rivals-venv"
RIVAL_SECONDS = 180  # of training


class Drawn:
    """Samples that a rival has drawn, in the guise that the backtest scores."""

    def __init__(self, samples: np.ndarray) -> None:
        self.samples = samples[..., None].astype(float)

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]:
        yield slice(0, origins)

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        return self.samples


def rivals_python() -> Path:
    python = RIVALS_VENV / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", RIVALS_VENV], check=True)
    requirements = ROOT / "scripts" / "rivals-requirements.txt"
    subprocess.run([python, "-m", "pip", "install", "-q", "-r", requirements], check=True)
    return python


def rival_calendar(index: pd.DatetimeIndex) -> np.ndarray:
    """Few features, because NHITS takes each one at every row of its window as an input."""
    day, year = (index.hour + index.minute / 60) / 24, index.day_of_year / 365.25
    waves = [wave(2 * np.pi * phase) for phase in (day, year) for wave in (np.sin, np.cos)]
    holiday = pd.Index(index.date).isin(list(holidays.DE(years=set(index.year))))
    rest = holiday | (index.day_of_week == 6)
    return np.stack([*waves, index.day_of_week == 5, rest], axis=1, dtype=np.float32)


def run_rival(name: str, folder: Path, seconds: float) -> Metrics:
    backtest = smard_backtest()
    frame = backtest.dataset.frame
    task, output = folder / f"{name}_task.npz", folder / f"{name}_samples.npz"
    np.savez(
        task,
        values=frame.iloc[:, 0].to_numpy(),
        calendar=rival_calendar(frame.index),
        start=str(frame.index[0].tz_convert(None)),
        step=frame.index.freqstr,
        train_end=backtest.dataset.train_end,
        origins=backtest.origins,
        horizon=backtest.horizon,
        paths=backtest.paths,
        seconds=seconds,
        seed=backtest.seed,
    )
    subprocess.run(
        [rivals_python(), ROOT / "scripts" / "rivals.py", name, task, output], check=True
    )
    with np.load(output) as drawn:
        facts = {key: drawn[key].item() for key in ("sampling_s", "steps", "version")}
        return backtest.full(Drawn(drawn["samples"])) | facts | {"training_s": seconds}


def write(lab: Lab) -> str:
    deepar, nhits = (
        lab.measure(name, partial(run_rival, name, lab.folder, RIVAL_SECONDS))
        for name in ("deepar", "nhits")
    )
    scores = [
        score_row(f"NeuralForecast {nhits['version']} NHITS", [nhits])
        | {"Steepest ramp": "no paths"},
        score_row(f"GluonTS {deepar['version']} DeepAR", [deepar]),
    ]
    return f"""
{table(scores)}

Each had {RIVAL_SECONDS} s of training: {nhits["steps"]} updates for NHITS and {deepar["steps"]} for DeepAR.
Sampling the backtest takes DeepAR {deepar["sampling_s"]:.0f} s.
"""
