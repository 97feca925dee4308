"""What sweeps and ranks gain, what the training loop costs, and whether killed runs recover."""

import io
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
from lab import Lab, Metrics, only_sections, table, target

import tsgan_lab
from tsgan_lab.running.launch import launch
from tsgan_lab.running.ranks.processes import process_context

LIGHT = [
    "baselines=[seasonal_naive]",
    "evaluation.origins=30",
    "evaluation.one_step_origins=300",
    *only_sections("fans={}"),
]
SHORT_JOB = ["model=forgan", "trainer.max_steps=100", *LIGHT]
# Two stages, three optimisers and a gradient penalty; and a checkpoint is often being written.
VICTIM = ["model=mawgan", "trainer.max_steps=40", "trainer.checkpoint_every=3", *LIGHT]
LOOP_STEPS, RANK_STEPS, KILLS = 400, 300, 20


def train(*arguments: str) -> float:
    """The command's wall time, on all the machine's cores."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    started = time.perf_counter()
    program = [sys.executable, "-m", "tsgan_lab.train", *arguments]
    subprocess.run(program, check=True, env=environment, capture_output=True)
    return time.perf_counter() - started


def load() -> float:
    return os.getloadavg()[0] if hasattr(os, "getloadavg") else 0.0


def eight_jobs(*launcher: str) -> Metrics:
    with tempfile.TemporaryDirectory() as folder:
        seconds = train("-m", *SHORT_JOB, "seed=range(8)", f"hydra.sweep.dir={folder}", *launcher)
    return {"seconds": seconds, "load": load()}


def loop_overhead() -> Metrics:
    import torch

    from tsgan_lab.running.assembly import assemble
    from tsgan_lab.running.checkpoints import CheckpointFiles, Checkpointing, RunClock
    from tsgan_lab.running.config import compose_config, plain
    from tsgan_lab.running.dashboard import open_board
    from tsgan_lab.running.datasets import load_dataset
    from tsgan_lab.running.interrupts import Listener
    from tsgan_lab.running.loop import run_steps
    from tsgan_lab.running.settings import Settings
    from tsgan_lab.training.callbacks import Monitor, Progress

    torch.set_num_threads(1)
    overrides = ["model=forgan", f"trainer.max_steps={LOOP_STEPS}"]
    settings = Settings.of(plain(compose_config(overrides)))
    dataset, trainer = load_dataset(settings.data, 0), settings.trainer

    def seconds(bare: bool, steps: int = LOOP_STEPS) -> tuple[float, float]:
        method = assemble(settings, dataset).method
        method.max_steps = steps
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter(), time.process_time()
            if bare:
                while method.steps_left:
                    method.advance()
            else:
                files = CheckpointFiles(Path(folder), "benchmark")
                callbacks = [
                    Monitor(trainer.log_every, steps, None),
                    Progress("forgan"),
                    Checkpointing(files, trainer.checkpoint_every, Listener(), RunClock()),
                ]
                run_steps(method, trainer, callbacks, open_board(Path(folder)))
            return time.perf_counter() - started[0], time.process_time() - started[1]

    seconds(False, 5)  # imports
    order = [True, False, False, True]  # a drift in the machine's speed cancels
    times = np.array([seconds(bare) for bare in order])
    bare, full = times[order].mean(0), times[np.invert(order)].mean(0)
    wall, cpu = full / bare - 1
    return {"step_ms": 1000 * bare[1] / LOOP_STEPS, "wall": wall, "cpu": cpu, "load": load()}


def steps_per_second(*arguments: str) -> Metrics:
    with tempfile.TemporaryDirectory() as folder:
        length = f"trainer.max_steps={RANK_STEPS}", f"trainer.validate_every={RANK_STEPS}"
        place = "trainer.threads=1", f"hydra.run.dir={folder}"
        train("model=forgan", *LIGHT, *length, *place, *arguments)
        metrics = json.loads(Path(folder, "metrics.json").read_text(encoding="utf-8"))
    return {"rate": RANK_STEPS / metrics["timings"]["training_s"], "load": load()}


def quietly(arguments: list[str]) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        launch(arguments)


def run_for(seconds: float | None, folder: Path, arguments: list[str]) -> float:
    """SIGKILL the command that long after its folder appears. Returns how long it had."""
    process = process_context().Process(target=quietly, args=(arguments,))
    process.start()
    while process.is_alive() and not (folder / ".hydra").is_dir():
        time.sleep(0.002)
    started = time.perf_counter()
    process.join(seconds)
    process.kill()
    process.join()
    return time.perf_counter() - started


def result_of(folder: Path) -> tuple[object, ...]:
    scores = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))["test"]
    return (
        (folder / "model" / "weights.safetensors").read_bytes(),
        tsgan_lab.load(folder).simulate(50, paths=3, seed=0).samples.tobytes(),
        [score["horizon"]["crps"] for score in scores.values()],
    )


def kills(count: int, seed: int) -> Metrics:
    moments, outcomes = random.Random(seed), []
    with tempfile.TemporaryDirectory() as scratch:
        whole = Path(scratch, "whole")
        length = run_for(None, whole, [*VICTIM, f"hydra.run.dir={whole}"])
        while len(outcomes) < count:
            folder = Path(tempfile.mkdtemp(dir=scratch))
            run_for(moments.uniform(0, length), folder, [*VICTIM, f"hydra.run.dir={folder}"])
            if (folder / "metrics.json").exists():  # too late to count as a kill
                continue
            run_for(None, folder, [f"resume={folder}"])
            run = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))["run"]
            same = result_of(folder) == result_of(whole)
            outcomes.append({"identical": same, "step": run["resumed_from_step"]})
    return {"kills": outcomes, "steps": run["steps"]}


def write(lab: Lab) -> str:
    halves = [lab.measure(f"kills_{n}", partial(kills, KILLS // 2, n)) for n in range(2)]
    loop = lab.measure("time_loop", loop_overhead)
    serial = lab.measure("time_sweep_serial", eight_jobs)
    joblib = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    paired = lab.measure("time_sweep_joblib", partial(eight_jobs, *joblib))
    ranks = lab.measure(
        "time_ranks",
        lambda: {
            "one": steps_per_second("model.method.batch_size=8"),
            "same": steps_per_second("trainer=ddp_cpu", "model.method.batch_size=8"),
            "split": steps_per_second("trainer=ddp_cpu", "model.method.batch_size=4"),
        },
    )

    killed = [kill for half in halves for kill in half["kills"]]
    identical, steps = sum(kill["identical"] for kill in killed), [kill["step"] for kill in killed]
    gain, one = serial["seconds"] / paired["seconds"], ranks["one"]["rate"]
    same, split = (ranks[name]["rate"] / one for name in ("same", "split"))

    rows = [
        target(
            "Eight short jobs, two at a time against one at a time",
            "≥ 1.4× faster",
            f"{gain:.2f}× ({paired['seconds']:.0f} s against {serial['seconds']:.0f} s)",
            gain >= 1.4,
        ),
        target(
            "Lightning, logging and checkpoints, over a bare loop",
            "≤ 10 %",
            f"{100 * loop['wall']:+.1f} % wall time, {100 * loop['cpu']:+.1f} % processor time",
            loop["wall"] <= 0.1,
        ),
        target(
            f"{KILLS} SIGKILLs at random moments, then resume",
            f"{KILLS} identical",
            f"{identical} identical",
            identical == KILLS,
        ),
        target(
            "Two ranks against one, the batch split in two", "", f"{split:.2f}× the steps a second"
        ),
        target(
            "Two ranks against one, a whole batch each",
            "",
            f"{same:.2f}× the steps, so {2 * same:.2f}× the examples a second",
        ),
    ]
    busiest = max(each["load"] for each in (loop, serial, paired, *ranks.values()))
    busy = (
        f"\n\nOther work shared the machine (load up to {busiest:.1f}), which distorts the times."
    )
    return f"""
On two cores and simulated load.\
{busy if busiest > 2.5 else ""}

{table(rows)}

- A short job is 100 steps of ForGAN with a small backtest and report. The times are the whole
  command's. One at a time, a job has both cores.
- The loop is {LOOP_STEPS} steps of the default ForGAN at {loop["step_ms"]:.1f} ms each, on one
  thread, with the default intervals and without validation.
- The killed runs are MaWGAN's, with two stages and {halves[0]["steps"]} steps in all. A kill falls
  anywhere from the folder's creation to the report; the runs resumed from steps {min(steps)} to
  {max(steps)}. Identical means the same bytes of weights and of samples, and the same test CRPS, as
  an unbroken run.
- Ranks have one thread each and train the default ForGAN; one makes {one:.0f} steps a second.
- Not run: any GPU, and a real cluster.
"""
