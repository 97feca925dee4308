"""`model=forgan` on the SMARD load, and what its critic and its CRPS term each buy."""

from lab import Lab, Metrics, cost, mean_sd, table

# An update without the critic takes four fifths of the time.
_EQUAL_TIME = "trainer.max_steps=2000"


def score_row(label: str, runs: list[Metrics], name: str = "forgan") -> dict[str, str]:
    return {
        "Model": label,
        "One-step CRPS": mean_sd(runs, f"test.{name}.one_step.crps", 1),
        "Its 90 % coverage": mean_sd(runs, f"test.{name}.one_step.coverage_90"),
        "Day-ahead CRPS": mean_sd(runs, f"test.{name}.horizon.crps", 1),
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
    no_critic = lab.seeds("no_critic", *forgan, "loss=crps", "baselines=[]", _EQUAL_TIME)
    scores = [
        score_row("`model=forgan`", default),
        _before_calibration(default),
        score_row("… `loss=non_saturating`, the adversarial loss alone", adversarial),
        _before_calibration(adversarial),
        score_row("… `loss=crps`, no critic", no_critic),
        _before_calibration(no_critic),
        score_row("`linear`", default, "linear"),
        score_row("`seasonal_naive`", default, "seasonal_naive"),
    ]
    return table(scores)
