import numpy as np
import pytest
from scipy import stats

from tsgan_lab.evaluation.ranking import Run, contests, paired_gap
from tsgan_lab.report import ranking_table

ORIGINS = 60
# Some origins are hard for every model, which pairing must see through.
HARDNESS = np.random.default_rng(0).exponential(1.0, ORIGINS)


def scores(level, seed=0):
    by_origin = level * HARDNESS * np.random.default_rng(seed).lognormal(0, 0.01, ORIGINS)
    crps = {"crps": 10 * level, "crps_standardised": level, "coverage_90": 0.9}
    return {"horizon": crps | {"crps_standardised_by_origin": by_origin.tolist()}}


def run(model, validation, test, seed=0, settings=None, origins=None, **data):
    metrics = {
        "run": {"model": model, "data": "load", "seed": seed, "steps": 10},
        "data": {"fingerprint": "a", "horizon": 1, "train_end": 9, "columns": ["x"]} | data,
        "validation": {model: scores(validation), "naive": scores(5.0)},
        "test": {model: scores(test, seed), "naive": scores(5.0)},
        "origins": {"validation": [1, 2], "test": list(range(ORIGINS))} | (origins or {}),
        "timings": {"training_s": 2.0 + seed, "total_s": 9.0, "peak_memory_gb": 0.5},
    }
    metrics["data"]["simulated"] = False
    return Run(metrics, {"model.name": model, "data.missing": 0.0} | (settings or {}))


def table_of(*runs):
    (contest,) = contests(runs)
    return ranking_table.numbers(contest, []), ranking_table.conclusion(contest)


def test_rank_follows_validation_even_where_the_test_disagrees():
    table, conclusion = table_of(run("a", 2.0, 1.0), run("b", 1.0, 2.0))
    assert table["model"].tolist() == ["b", "a", "naive"]
    assert table["against_first"].tolist() == ["", "better", "worse"]
    assert table["gap"][1] == pytest.approx(-0.5)
    assert "it loses to a" in conclusion


def test_seeds_are_pooled_and_a_repeated_one_counts_once():
    levels = [1.0, 1.2, 1.7]
    runs = [run("a", level, level, seed) for seed, level in enumerate(levels)]
    row = table_of(*runs, runs[0])[0].iloc[0]
    assert (row["seeds"], row["training_s"]) == (3, 3.0)
    assert row["test_crps"] == pytest.approx(10 * np.mean(levels))
    assert row["test_crps_sd"] == pytest.approx(10 * np.std(levels, ddof=1))


def test_only_the_settings_that_differ_within_a_model_are_shown():
    table, _ = table_of(
        run("a", 1, 1, settings={"model.lr": 0.1, "model.width": 8}),
        run("a", 2, 2, settings={"model.lr": 0.2, "model.width": 8}),
        run("b", 3, 3, settings={"model.depth": 2}),
    )
    assert table["settings"].tolist() == ["model.lr=0.1", "model.lr=0.2", "", ""]


@pytest.mark.parametrize(
    "other",
    [{"fingerprint": "b"}, {"horizon": 2}, {"origins": {"validation": [1, 3]}}, {"train_end": 8}],
)
def test_runs_on_other_data_or_origins_are_ranked_apart(other):
    found = contests([run("a", 1, 1), run("b", 2, 2, **other)])
    assert [contest.entries[0].model for contest in found] == ["a", "b"]


def test_without_validation_nothing_is_ranked():
    none = {"validation": []}
    table, conclusion = table_of(run("b", 1, 1, origins=none), run("a", 2, 2, origins=none))
    assert table["model"].tolist() == ["a", "b", "naive"] and table["rank"].isna().all()
    assert "not ranked" in conclusion


def test_a_model_that_blew_up_ranks_last():
    broken = run("a", 1, 1)
    for split in ("validation", "test"):
        blown = {"crps": None, "crps_standardised": None}
        broken.metrics[split]["a"]["horizon"] |= blown | {
            "crps_standardised_by_origin": [None] * ORIGINS
        }
    table, _ = table_of(broken, run("b", 2, 2))
    assert ranking_table.readable(table, [], tested=True).loc["3. a", "test CRPS"] == "blew up"


def test_where_only_seeds_vary_the_interval_is_welchs():
    ours, theirs = np.array([1.3, 1.1, 1.6, 1.2]), np.array([1.0, 1.05, 0.95])
    gap = paired_gap(*(np.tile(seeds[:, None], ORIGINS) for seeds in (ours, theirs)), overlap=1)
    expected = stats.ttest_ind(ours, theirs, equal_var=False).confidence_interval()
    assert gap.interval == pytest.approx(tuple(expected))


def test_equal_models_are_seldom_told_apart_and_a_small_true_lead_is():
    rng = np.random.default_rng(1)

    def seeds(extra):
        luck = rng.normal(0, 0.01, (3, 1)) + rng.normal(0, 0.05, ORIGINS)
        return 1 + HARDNESS + extra + luck

    def share_called_real(extra):
        intervals = [paired_gap(seeds(extra), seeds(0), 1).interval for _ in range(200)]
        return np.mean([not low <= 0 <= high for low, high in intervals])

    assert share_called_real(0.0) < 0.07
    assert share_called_real(0.08) > 0.9


def test_on_too_few_origins_the_table_and_the_conclusion_say_so():
    table, conclusion = table_of(run("a", 1, 1, horizon=50), run("b", 2, 2, horizon=50))
    assert table["against_first"].tolist() == ["", "too few origins", "too few origins"]
    assert "cannot be judged: there are too few origins" in conclusion
