"""`model=sdegan` on the SUD wind series, fractional noise, and the solver's speed."""

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lab import Lab, Metrics, cost, mean_sd, pick, seconds_of, table
from trials import ALONE, NO_REGRESSION

SCORES_ONLY = (
    *ALONE,
    "baselines=[]",
    *(
        f"report.sections.{name}=null"
        for name in ("fans", "calibration", "questions", "synthetic_checks", "data_profile")
    ),
)
LOGS = "model.transforms=[{name:log},{name:linear_trend},{name:harmonics},{name:standard}]"
SCENARIOS = (
    "model=sdegan",
    NO_REGRESSION,
    "data=sud_wind",
    "model.generator.conditional=false",
    "model.calibration=never",
    "loss=wasserstein",
    "loss.penalty_weight=1",
    "trainer.max_steps=500",
)


def update_seconds() -> Metrics:
    """One critic and one generator update of the same networks, by each solver."""
    import torch
    import torchcde
    import torchsde

    from tsgan_lab.data.windows import Shape
    from tsgan_lab.losses.objective import Objective
    from tsgan_lab.methods.sdegan.networks import NeuralCDE, NeuralSDE
    from tsgan_lab.randomness import stream

    batch, times, rng = 128, torch.arange(7.0), stream(0)
    generator, critic = NeuralSDE(Shape(1, 1, 7), conditional=False), NeuralCDE(Shape(1, 1, 7))
    objective, real = Objective("wasserstein", penalty_weight=10), torch.randn(batch, 7, 1)
    optimisers = [torch.optim.Adadelta(net.parameters(), 0.5e-5) for net in (critic, generator)]

    class Equation:
        noise_type, sde_type = "general", "ito"

        def f_and_g(self, time: Any, state: Any) -> Any:
            return generator.field(float(time), state)

    def critic_field(time: Any, state: Any) -> Any:
        drift, diffusion = critic.field(float(time), state)
        return torch.cat([drift[..., None], diffusion], -1)

    def library_draw() -> Any:
        start = generator.initial(torch.randn(batch, 5))
        motion = torchsde.BrownianInterval(0.0, 6.0, (batch, 3), dt=1.0)
        states = torchsde.sdeint(Equation(), start, times, motion, method="euler", dt=1.0)
        return generator.readout(states).transpose(0, 1)

    def library_score(paths: Any) -> Any:
        flat = paths.flatten(0, -3)
        knots = torch.cat([times.expand(len(flat), 7)[..., None], flat], -1)
        control, start = torchcde.LinearInterpolation(knots), critic.initial(flat[:, 0])
        solver = {"adjoint": False, "method": "euler", "options": {"step_size": 1.0}}
        states = torchcde.cdeint(control, critic_field, start, control.interval, **solver)
        return critic.readout(states[:, -1]).view(paths.shape[:-2])

    def own_draw() -> Any:
        return generator.solve(torch.randn(batch, 5), torch.randn(batch, 6, 3))

    def update(draw: Callable[[], Any], score: Callable[[Any], Any]) -> None:
        with torch.no_grad():
            fake = draw()
        losses = (
            lambda: objective.critic_terms(score, real, fake, 2, rng)["loss"],
            lambda: -score(draw()).mean(),
        )
        for optimiser, loss in zip(optimisers, losses, strict=True):
            optimiser.zero_grad()
            loss().backward(inputs=optimiser.param_groups[0]["params"])
            optimiser.step()

    ways = {"own": (own_draw, critic), "libraries": (library_draw, library_score)}
    # Taking turns spreads any other load on the machine over both.
    rounds = [{k: seconds_of(partial(update, *w), 9) for k, w in ways.items()} for _ in range(12)]
    return {way: statistics.median(seconds[way] for seconds in rounds) for way in ways}


def paths_of(model: str) -> dict[str, tuple[str, int]]:
    test, checks = f"test.{model}.horizon", f"checks.residual_paths.{model}"
    return {
        "CRPS": (f"{test}.crps", 1),
        "CRPS, day one": (f"{test}.day_one", 1),
        "90 % coverage": (f"{test}.coverage_90", 2),
        "MAPE of logs, %": (f"{checks}.log_mape", 1),
        "per draw, %": (f"{checks}.log_mape_per_draw", 1),
        "MMD": (f"{checks}.mmd", 3),
        "DTW": (f"{checks}.dtw", 2),
    }


def row(label: str, runs: Sequence[Metrics], model: str = "sdegan") -> dict[str, str]:
    for run in runs:
        scores = run["test"][model]["horizon"]
        scores["day_one"] = scores["crps_by_step"][0]
    shown = paths_of(model)
    if "residual_paths" not in runs[0]["checks"]:
        shown = {title: where for title, where in shown.items() if where[0].startswith("test")}
    return {"": label, **{title: mean_sd(runs, *where) for title, where in shown.items()}}


def paired(first: Sequence[Metrics], second: Sequence[Metrics], measure: str) -> str:
    path, digits = paths_of("sdegan")[measure]
    gaps = [pick(b, path) - pick(a, path) for a, b in zip(first, second, strict=True)]
    error = statistics.stdev(gaps) / len(gaps) ** 0.5
    return f"{statistics.mean(gaps):+.{digits}f} ± {error:.{digits}f}"


def write(lab: Lab) -> str:
    forecasts = lab.seeds("default", "model=sdegan", "data=sud_wind", NO_REGRESSION, *ALONE)
    speed = lab.measure("speed", update_seconds)
    brownian = lab.seeds("brownian", *SCENARIOS, *SCORES_ONLY)
    fractional = lab.seeds("fractional", *SCENARIOS, *SCORES_ONLY, "model.generator.hurst=0.3522")
    logs = {
        name: [lab.train(f"{name}_logs", f"model={name}", "data=sud_wind", LOGS, *SCORES_ONLY)]
        for name in ("ar1", "climatology")
    }
    rest = "data.split=[2191,365,null]"
    later = [lab.train("later", "model=sdegan", "data=sud_wind", NO_REGRESSION, rest, *ALONE)]
    scores = [
        row("`model=sdegan`", forecasts),
        *(row(f"`{name}`", forecasts, name) for name in ("ar1", "climatology", "linear")),
        *(row(f"`{name}` on logs, linear trend, seed 0", logs[name], name) for name in logs),
    ]
    return f"""
SUD wind in MWh, 1–7 days ahead from every day of
October–December 2021, 100 paths; mean ± sd over seeds 0–2. MMD and DTW use the
{pick(forecasts[0], "checks.residual_paths.windows")} test weeks without a gap.

{table(scores)}

A run of `model=sdegan data=sud_wind` takes {cost(forecasts)}.

The rest of the file, January–October 2022, with all of 2021 to validate, seed 0:

{table([row(f"`{name}`", later, name) for name in ("sdegan", "ar1", "climatology", "linear")])}

### Fractional noise

Unconditional scenarios at equal sizes and rates; only the noise differs:
`{" ".join(SCENARIOS)} model.generator.hurst=H`.

{table([row("H = 0.5", brownian), row("H = 0.3522", fractional)])}

Fractional minus Brownian, ± its standard error over seeds: CRPS
{paired(brownian, fractional, "CRPS")}, MMD {paired(brownian, fractional, "MMD")}.

### Solver

One update of critic and generator at the paper's sizes, batch 128, takes {1000 * speed["own"]:.1f} ms,
against {1000 * speed["libraries"]:.1f} ms for the same networks through torchsde and torchcde:
{speed["libraries"] / speed["own"]:.2f} times as fast.
"""
