"""The claims of ForGAN's paper, each tested on every seed of the page's other studies."""

import numpy as np
from lab import Lab, Metrics, claim, mean_sd, pick, table
from studies.forgan_checks import checked_runs, losses
from studies.forgan_choices import runs_by_variant
from trials import training_time

# The paper judges by eye, so these limits are ours. The table's first column states them.
LOW_KL, CLOSE_ACF, NEAR_CHANCE, AS_GOOD = 0.01, 0.05, 0.02, 1.1
HONEST_COVERAGE = 0.85, 0.95
SETTLED_AFTER = 300  # updates, as the paper says of its generator
CRPS = "test.one_step.crps"


def write(lab: Lab) -> str:
    runs = checked_runs(lab.of("forgan_checks"))
    variants = runs_by_variant(lab.of("forgan_choices"))
    return table([*_of_the_draws(runs), *_of_the_training(runs), *_of_the_choices(variants)])


def _values(runs: list[Metrics], path: str) -> np.ndarray:
    return np.array([pick(run, path) for run in runs])


def _of_the_draws(runs: list[Metrics]) -> list[dict[str, str]]:
    kl, mae, coverage = (
        f"test.one_step.{key}" for key in ("histogram_kl", "mae_per_draw.mean", "coverage_90")
    )
    last_value, (low, high) = runs[0]["last_value_mae"], HONEST_COVERAGE
    peaks = _values(runs, "peak_lags")
    return [
        claim(
            f"The draws have the load's histogram (KL under {LOW_KL})",
            "“Very low”",
            mean_sd(runs, kl, 4),
            _values(runs, kl) < LOW_KL,
        ),
        claim(
            "A draw's error is small (MAE under that of repeating the last value)",
            "“Small”",
            f"{mean_sd(runs, mae, 0)} against {last_value:.0f}",
            _values(runs, mae) < last_value,
        ),
        claim(
            f"It learns the next value's distribution (the 90 % band covers {low} to {high})",
            "Not measured",
            mean_sd(runs, coverage, 2),
            (low <= share <= high for share in _values(runs, coverage)),
        ),
        *(
            claim(
                f"{subject} the load's ACF (within {CLOSE_ACF} at every lag of 400 rows)",
                paper,
                f"Largest gap {mean_sd(runs, f'acf_gap.{key}')}",
                _values(runs, f"acf_gap.{key}") < CLOSE_ACF,
            )
            for subject, key, paper in (
                ("One-step draws have", "one_step", "“Very similar”"),
                ("A free run, fed its own draws, has", "free", "Not told apart from the above"),
            )
        ),
        claim(
            "The cross-correlation with the load peaks at lag 0",
            "10 of 10 paths",
            f"{(peaks == 0).sum()} of {peaks.size} paths",
            (peaks == 0).all(1),
        ),
    ]


def _of_the_training(runs: list[Metrics]) -> list[dict[str, str]]:
    settled = []
    for updates, critic, generator in map(losses, runs):
        late = updates > SETTLED_AFTER
        settled.append({"critic": critic[late].mean(), "sum": (critic + generator)[late].mean()})
    off_chance = np.abs([_values(settled, "critic") - np.log(2), _values(settled, "sum")]).max(0)
    return [
        claim(
            "The last validation path is closer to the load than the first",
            "Figures 9 and 10",
            f"MAE {mean_sd(runs, 'last.mae', 0)} against {mean_sd(runs, 'first.mae', 0)}",
            _values(runs, "last.mae") < _values(runs, "first.mae"),
        ),
        claim(
            f"After {SETTLED_AFTER} updates the critic's loss is ln 2, and the losses' sum is 0 "
            f"(means within {NEAR_CHANCE})",
            "0.69 to 0.70; near 0",
            f"{mean_sd(settled, 'critic')}; {mean_sd(settled, 'sum')}",
            off_chance < NEAR_CHANCE,
        ),
    ]


def _of_the_choices(variants: dict[str, list[Metrics]]) -> list[dict[str, str]]:
    def compared(text: str, paper: str, name: str, other: str, factor: float) -> dict[str, str]:
        """The claim that the CRPS of `name` is under `factor` times that of `other`."""
        first, second = variants[name], variants[other]
        ours = f"CRPS {mean_sd(first, CRPS, 0)} against {mean_sd(second, CRPS, 0)}"
        return claim(text, paper, ours, _values(first, CRPS) < factor * _values(second, CRPS))

    margin = f"(CRPS at most {AS_GOOD - 1:.0%} higher)".replace("%", " %")
    long, usual = variants["window_192"], variants["window_96"]
    return [
        compared("1000 updates are better than 300", "300 are “too low”", "base", "updates_300", 1),
        compared(
            "Two critic steps are better than one",
            "Its choice is not legible; Koochali et al. take 2",
            "base",
            "critic_1",
            1,
        ),
        compared(
            f"A window of 64 is as good as one of 96 {margin}",
            "“Already quite good”",
            "window_64",
            "window_96",
            AS_GOOD,
        ),
        claim(
            "A window near 200 trains more slowly than one of 96",
            "“Significantly”",
            f"{training_time(long)} against {training_time(usual)}",
            _values(long, "training_s") > _values(usual, "training_s").max(),
        ),
        compared(
            f"Unscaled data does as well as scaled {margin}",
            "Scaling “does not improve”",
            "unscaled",
            "base",
            AS_GOOD,
        ),
    ]
