"""How often a run's verdict and `compare` find a lead, on forecasts whose true merit is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from scipy import signal

from tsgan_lab.evaluation.ranking import paired_gap
from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.verdict import verdict

# Test origins, as the default split gives them, and the horizon.
SHAPES = {
    "two years daily": (np.arange(117), 30),
    "a year hourly, a day ahead": (7 * np.arange(247), 24),
    "half a year hourly, a week ahead": (5 * np.arange(142), 168),
    "twenty years monthly": (np.arange(37), 12),
    "one step": (np.arange(146), 1),
    "stride above the horizon": (31 * np.arange(40), 24),
}
PROCESSES = ("white", "persistent", "random walk", "heavy tails", "changing variance")
ONE_COLUMN = SimpleNamespace(frame=pd.DataFrame(columns=["x"]))


def autoregression(shocks, memory):
    return signal.lfilter([1], [1, -memory], shocks)


def wander(rng, size, memory):
    """A stationary AR(1) series of variance 1."""
    shocks = rng.normal(size=size)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return autoregression(shocks, memory)


class Trial:
    """One simulated AR(1) series, and normal forecasts of it."""

    def __init__(self, rng, shape, process):
        self.rng, (self.origins, self.horizon) = rng, shape
        rows, leads = self.origins[-1] + self.horizon + 1, np.arange(1, self.horizon + 1)
        shocks = rng.normal(size=rows)
        if process == "heavy tails":
            shocks = rng.standard_t(3, rows) / np.sqrt(3)
        if process == "changing variance":
            shocks *= np.exp(0.5 * wander(rng, rows, 0.98) - 0.25)
        memory = {"white": 0.0, "persistent": 0.9, "random walk": 1.0}.get(process, 0.7)
        series, latest = autoregression(shocks, memory), self.origins[:, None]
        self.errors = series[latest + leads] - series[latest] * memory**leads
        self.sd = np.sqrt(np.cumsum(memory ** (2 * leads - 2)))

    def crps(self, bias):
        """The CRPS [origin] of the true mean plus `bias` standard deviations."""
        return sr.crps_normal(self.errors, bias * self.sd, self.sd, backend="numpy").mean(1)

    def noisy(self, size=0.4):
        """As `crps`, for a bias that wanders over the rows."""
        return self.crps(size * wander(self.rng, self.origins[-1] + 1, 0.9)[self.origins, None])

    def sentence(self, ours, *baselines):
        by_name = {"ours": ours} | {f"rival{i}": each for i, each in enumerate(baselines)}
        scores = {
            name: {
                "horizon": {"crps_standardised": crps.mean(), "crps_standardised_by_origin": crps}
            }
            for name, crps in by_name.items()
        }
        model = SimpleNamespace(sampler=SimpleNamespace(point_forecast=True))
        return verdict(Evidence(ONE_COLUMN, {"ours": model}, self, scores))[0]

    def finds_lead(self, ours, *baselines):
        sentence = self.sentence(ours, *baselines)
        return "beats" in sentence or "loses to" in sentence

    def compare(self, ours, theirs, seeds=3):
        """The interval of the gap between two biases, which each seed misses by its own luck."""
        tables = [
            np.array([self.crps(bias + luck) for luck in self.rng.normal(0, 0.1, seeds)])
            for bias in (ours, theirs)
        ]
        return paired_gap(*tables, self.horizon / self.origins[1]).interval


def share(shape, event, trials=400):
    """How often `event(trial)` holds, over all the processes in turn."""
    rng = np.random.default_rng(0)
    processes = np.resize(PROCESSES, trials)
    return np.mean([event(Trial(rng, SHAPES[shape], process)) for process in processes])


# Of 400 trials at a true rate of 5 %, the share lies within three standard errors, ± 3.3 points.
FEWEST, MOST = 0.017, 0.083


@pytest.mark.parametrize("shape", SHAPES)
def test_equally_good_models_are_told_apart_one_time_in_twenty(shape):
    assert FEWEST < share(shape, lambda t: t.finds_lead(t.crps(0.3), t.crps(-0.3))) < MOST


@pytest.mark.parametrize("baselines", [2, 6])
def test_the_best_of_several_equal_baselines_seldom_wins_by_luck(baselines):
    def finds_lead(trial):
        return trial.finds_lead(*(trial.noisy() for _ in range(1 + baselines)))

    assert share("stride above the horizon", finds_lead) < MOST


@pytest.mark.parametrize("shape", ["two years daily", "twenty years monthly", "one step"])
def test_compare_seldom_tells_equally_good_models_apart(shape):
    assert share(shape, lambda t: np.prod(t.compare(0.3, -0.3)) > 0) < MOST


@pytest.mark.parametrize("shape", ["two years daily", "twenty years monthly", "one step"])
def test_a_clearly_better_model_is_mostly_called_so(shape):
    def called(trial, word, *biases):  # a bias of 1.6 sd doubles the CRPS
        return word in trial.sentence(*map(trial.crps, biases))

    assert share(shape, lambda t: called(t, "beats", 0, 1.6, 3)) > 0.5
    assert share(shape, lambda t: called(t, "loses to", 1.6, 0, 3)) > 0.5
    assert share(shape, lambda t: t.compare(0, 1.6)[1] < 0) > 0.5


@pytest.mark.parametrize("shape", [(np.arange(13), 12), (np.arange(7), 1), (np.arange(1), 6)])
def test_on_too_few_origins_no_lead_is_a_finding(shape):
    trial = Trial(np.random.default_rng(0), shape, "white")
    for biases in [(0, 5), (5, 0)]:
        scores = [trial.crps(bias) for bias in biases]
        assert "too few origins" in trial.sentence(*scores) and not trial.finds_lead(*scores)


def test_models_are_level_only_where_a_gap_would_have_shown():
    trial = Trial(np.random.default_rng(0), SHAPES["one step"], "white")
    swing, ones = np.cos(np.pi * (np.arange(146) + 0.5) / 146), np.ones(146)
    assert "is level with" in trial.sentence(1 + 0.01 * swing, ones)
    assert "is level with" in trial.sentence(0 * ones, 0 * ones)
    assert "too few origins to be sure of a gap below" in trial.sentence(1.1 + swing, ones)
