"""ForGAN on the SMARD load, and the framework's own speed."""

import copy
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from lab import Lab, Metrics, cost, mean_sd, pick, seconds_of, table
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings


def time_paper_update() -> Metrics:
    """Our step beside the loop that one would write from the paper, on the same nets and data."""
    settings = Settings.of(plain(compose_config(["experiment=forgan_smard"])))
    method = assemble(settings, load_dataset(settings.data, 0)).method
    generator, critic = copy.deepcopy(method.generator), copy.deepcopy(method.critic)
    generator_optimiser = torch.optim.RMSprop(generator.parameters(), 1e-3)
    critic_optimiser = torch.optim.RMSprop(critic.parameters(), 1e-3)
    windows = method.series.values[:, 0].unfold(0, 97, 1)[..., None]
    ones, zeros = torch.ones(1000, 1), torch.zeros(1000, 1)

    def generate(window: torch.Tensor) -> torch.Tensor:
        joined = torch.cat([generator.reader.rnn(window)[1][0], torch.randn(1000, 32)], 1)
        return torch.cat([window, generator.output(generator.mix(joined).relu())[:, None]], 1)

    def judge(sequence: torch.Tensor) -> torch.Tensor:
        return critic.output(critic.reader.rnn(sequence)[1][0])

    def plain_update() -> None:
        for _ in range(2):
            real = windows[torch.randint(len(windows), (1000,))]
            with torch.no_grad():
                fake = generate(real[:, :96])
            critic_optimiser.zero_grad()
            (cross_entropy(judge(real), ones) + cross_entropy(judge(fake), zeros)).backward()
            critic_optimiser.step()
        generator_optimiser.zero_grad()
        cross_entropy(judge(generate(real[:, :96])), ones).backward()
        generator_optimiser.step()

    plain_update()
    method.advance()
    return {"plain_s": seconds_of(plain_update, 5), "ours_s": seconds_of(method.advance, 5)}


def time_command(*arguments: str, repeats: int) -> Metrics:
    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, "-m", *arguments], cwd=folder, check=True)

    return {"seconds": seconds_of(run, repeats)}


def score_row(label: str, runs: list[Metrics], name: str = "forgan") -> dict[str, str]:
    return {
        "Model": label,
        "One-step CRPS": mean_sd(runs, f"test.{name}.one_step.crps", 1),
        "Its 90 % coverage": mean_sd(runs, f"test.{name}.one_step.coverage_90"),
        "Day-ahead CRPS": mean_sd(runs, f"test.{name}.horizon.crps", 0),
        "Its 90 % coverage ": mean_sd(runs, f"test.{name}.horizon.coverage_90"),
        "Cost": cost(runs) if name == runs[0]["run"]["model"] else "",
    }


def _before_calibration(runs: list[Metrics]) -> dict[str, str]:
    raw = []
    for run in runs:
        scores, before = run["test"]["forgan"], run["calibration"]
        horizon = before.get("test_before", scores["horizon"])
        one_step = before.get("one_step_before", scores["one_step"])
        raw.append(run | {"test": {"raw": {"horizon": horizon, "one_step": one_step}}})
    return score_row("… … before calibration", raw, "raw")


def write(lab: Lab) -> str:
    forgan = ("model=forgan", "data=smard")
    default = lab.seeds("default", *forgan)
    adversarial = lab.seeds("adversarial", *forgan, "loss=non_saturating", "baselines=[]")
    no_critic = lab.seeds("no_critic", *forgan, "loss=crps", "baselines=[]")
    linear = lab.train("linear", "model=linear", "data=smard", "data.holidays=null", "baselines=[]")
    paper = lab.train("paper", "experiment=forgan_smard", "baselines=[]")
    scores = [
        score_row("`model=forgan`", default),
        _before_calibration(default),
        score_row("… `loss=non_saturating`, the adversarial loss alone", adversarial),
        _before_calibration(adversarial),
        score_row("… `loss=crps`, no critic", no_critic),
        score_row("`experiment=forgan_smard`, seed 0", [paper]),
        score_row("`seasonal_naive`", default, "seasonal_naive"),
        score_row("`linear` without holidays, seed 0", [linear], "linear"),
    ]
    update = lab.measure("time_update", time_paper_update)
    run = Path(lab.folder / "default_0").resolve()
    commands = {
        "`train data=smard model=forgan`": ("forgan", 1, "tsgan_lab.train", *forgan),
        "`train`, the README's first command": ("first", 1, "tsgan_lab.train"),
        "`forecast`, 1000 paths of 96 steps": (
            *("forecast", 3, "tsgan_lab.forecast"),
            *(f"run={run}", "paths=1000"),
        ),
    }
    speeds = []
    for label, (name, repeats, *arguments) in commands.items():
        timed = lab.measure(
            f"time_{name}", lambda a=arguments, r=repeats: time_command(*a, repeats=r)
        )
        speeds.append({"Whole process, idle machine": label, "Seconds": f"{timed['seconds']:.1f}"})
    step = pick(paper, "test.forgan.one_step")
    per_draw = ", ".join(
        f"{key.upper()} {step[f'{key}_per_draw']['mean']:.3g}" for key in ("rmse", "mae", "mape")
    )
    return f"""
On the SMARD protocol.

{table(scores)}

At the paper's settings, one-step draws have {per_draw} %, and a histogram KL of
{step["histogram_kl"]:.4f}. The figures of the paper's table are not legible in our copy of it, so none
stands beside ours. Its qualitative findings concern one-step draws given the true history.

One update at the paper's sizes takes {update["ours_s"]:.2f} s, against {update["plain_s"]:.2f} s for a plain
PyTorch loop over the same nets: {update["plain_s"] / update["ours_s"]:.1f} times as fast.

{table(speeds)}
"""
