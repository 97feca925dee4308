"""What the frame costs over a bare loop of the same steps."""

import statistics
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lab import Lab, Metrics, table
from pytorch_lightning import Callback

from tsgan_lab.running.assembly import TrainingSetup, assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.interrupts import Listener
from tsgan_lab.running.ranks.devices import use_threads
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.trainer.checkpoints import CheckpointFiles, Checkpointing, RunClock
from tsgan_lab.running.trainer.loggers import open_loggers
from tsgan_lab.running.trainer.loop import monitor_of, run_steps
from tsgan_lab.training.callbacks import OwnCallback, Progress
from tsgan_lab.training.method import Method

# The cost is per step, so small steps show it most. True adds an empty callback.
CASES = [("pathgan", False), ("crgan", False), ("mawgan", False), ("crgan", True), ("mawgan", True)]
PERIOD = 200  # steps: each holds one checkpoint and one end of an epoch
PERIODS = 4
TURN = 10  # steps


class TakingTurns(OwnCallback):
    """Lets a bare twin catch up every few steps, so that both meet the same machine load."""

    def __init__(self, framed: Method, bare: Method) -> None:
        self.framed, self.bare = framed, bare
        self.in_bare = 0.0
        self.marks: list[tuple[float, float]] = []  # processor seconds: in all, and in the twin

    def on_train_batch_end(self, *_: Any) -> None:
        step = self.framed.steps_done
        if step % TURN:
            return
        started = time.process_time()
        while self.bare.steps_done < step:
            self.bare.advance()
            if self.bare.steps_done == self.framed.record.validated_at:
                self.bare.averaged_generator()  # MaWGAN finishes it at some cost, for validation
        self.in_bare += time.process_time() - started
        if step % PERIOD == TURN:  # the first turn warms up
            self.marks.append((time.process_time(), self.in_bare))


def setup_of(model: str) -> TrainingSetup:
    settings = Settings.of(plain(compose_config([f"model={model}"])))
    setup = assemble(settings, load_dataset(settings.data, settings.seed))
    assert setup.method is not None
    setup.method.stretch(PERIODS * PERIOD + TURN)
    return setup


def overhead(model: str, users_callback: bool) -> Metrics:
    use_threads(1)
    setup, bare = setup_of(model), setup_of(model).method
    framed, settings = setup.method, setup.settings
    assert framed is not None and bare is not None
    turns = TakingTurns(framed, bare)
    monitor = replace(
        monitor_of(setup), validate_every=PERIOD, validate=lambda *_: (0.0, {}), patience=None
    )
    with (
        tempfile.TemporaryDirectory() as name,
        open_loggers(settings.logger_specs, Path(name), {}) as loggers,
    ):
        saving = Checkpointing(CheckpointFiles(Path(name), ""), PERIOD, Listener(), RunClock())
        callbacks = [saving, Progress(model, framed), turns, *[Callback()] * users_callback]
        run_steps(monitor, settings.trainer, loggers, callbacks)
    same = all(map(torch.equal, framed.generator.parameters(), bare.generator.parameters()))
    spans = [(b[0] - a[0], b[1] - a[1]) for a, b in zip(turns.marks, turns.marks[1:], strict=False)]
    return {
        "bare_ms": 1000 * statistics.mean(twin for _, twin in spans) / PERIOD,
        "percent": [100 * ((both - twin) / twin - 1) for both, twin in spans],
        "same_weights": same,
    }


def write(lab: Lab) -> str:
    rows = []
    for model, users_callback in CASES:
        name = f"{model}_callback" if users_callback else model
        result = lab.measure(name, partial(overhead, model, users_callback))
        assert result["same_weights"], f"{model}: the two loops did not do the same work"
        percent = result["percent"][:-1]  # the last stretch has a validation that the twin lacks
        error = statistics.stdev(percent) / len(percent) ** 0.5
        rows.append(
            {
                "Model": f"`{model}`{', with a callback' if users_callback else ''}",
                "The bare loop, per step": f"{result['bare_ms']:.0f} ms",
                "The frame adds": f"{statistics.mean(percent):.1f} ± {error:.1f} %",
            }
        )
    return f"""Processor time of training in a run, over that of a bare loop around `Method.advance`.

{table(rows)}

- The frame is Lightning's loop, the progress line, TensorBoard every 20 steps, the check for divergence,
  and a checkpoint and the end of an epoch every {PERIOD} steps. Validation itself is left out, as any loop
  would have to pay for it.
- Lightning's bookkeeping is paid once an epoch, unless a callback or a profiler of yours needs it at every
  step. The rows with a callback show that cost, which a [Trainer of your own](../lightning.md) pays too.
- Each model has its default settings, on `sim_load`, on one thread of an AMD EPYC.
- The two loops train twins in one process and take turns every {TURN} steps, so that a change in the
  machine's speed meets both. They end with the same weights.
- ± is the standard error over {PERIODS - 1} stretches of {PERIOD} steps, with one seed. Other work ran on the
  machine meanwhile.

`python scripts/results.py overhead` measures it again.
"""
