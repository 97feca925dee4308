"""What sweeps and ranks gain, and whether killed runs recover."""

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

from lab import Lab, Metrics, only_sections, table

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
RANK_STEPS, KILLS = 300, 20


def train(*arguments: str) -> float:
    """The command's wall time, on all the machine's cores."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    started = time.perf_counter()
    program = [sys.executable, "-m", "tsgan_lab.train", *arguments]
    subprocess.run(program, check=True, env=environment, capture_output=True)
    return time.perf_counter() - started


def eight_jobs(*launcher: str) -> Metrics:
    with tempfile.TemporaryDirectory() as folder:
        seconds = train("-m", *SHORT_JOB, "seed=range(8)", f"hydra.sweep.dir={folder}", *launcher)
    return {"seconds": seconds}


def steps_per_second(*arguments: str) -> Metrics:
    with tempfile.TemporaryDirectory() as folder:
        length = f"trainer.max_steps={RANK_STEPS}", f"trainer.validate_every={RANK_STEPS}"
        # A refit's steps would count in the time, but not in RANK_STEPS.
        place = "trainer.threads=1", "trainer.refit=never", f"hydra.run.dir={folder}"
        train("model=forgan", *LIGHT, *length, *place, *arguments)
        metrics = json.loads(Path(folder, "metrics.json").read_text(encoding="utf-8"))
    return {"rate": RANK_STEPS / metrics["timings"]["training_s"]}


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
    measured = {
        "Eight short jobs, two at a time against one at a time": f"{gain:.2f}× as fast ({paired['seconds']:.0f} s against {serial['seconds']:.0f} s)",
        "Two ranks against one, the batch split in two": f"{split:.2f}× the steps a second",
        "Two ranks against one, a whole batch each": f"{same:.2f}× the steps, so {2 * same:.2f}× the examples a second",
        f"{KILLS} SIGKILLs at random moments, then resume": f"{identical} identical",
    }
    return f"""
{table([{"Measure": measure, "Measured": value} for measure, value in measured.items()])}

- A short job is 100 steps of ForGAN with a small backtest and report. The times are the whole
  command's. One at a time, a job has both cores.
- Ranks have one thread each and train the default ForGAN for {RANK_STEPS} steps; one makes {one:.0f} steps a
  second.
- The killed runs are MaWGAN's, with two stages and {halves[0]["steps"]} steps in all. A kill falls
  anywhere from the folder's creation to the report; the runs resumed from steps {min(steps)} to
  {max(steps)}. Identical means the same bytes of weights and of samples, and the same test CRPS, as
  an unbroken run.
"""
