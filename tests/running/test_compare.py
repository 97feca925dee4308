from pathlib import Path

import pandas as pd
import pytest

from tests.running.small_runs import metrics_of


@pytest.mark.slow
def test_runs_are_compared_as_text_csv_and_html(command, small_run, capsys):
    hostile = "data.name='=<b>x'"
    for name, arguments in {
        "seed=0": ["seed=0"],
        "deep/er": ["seed=1"],
        "linear": ["model=linear"],
        "further": ["model=linear", "data.horizon=5"],
        "unfinished": ["model=linear", "seed=3"],
        "damaged": ["model=linear", "seed=4"],
    }.items():
        command("train", *small_run, hostile, *arguments, f"hydra.run.dir=runs/{name}")
    Path("runs/unfinished/metrics.json").unlink()
    Path("runs/damaged/metrics.json").write_text("{")
    capsys.readouterr()

    command("compare", "runs", "runs/seed=0", "output=out", "metrics=[timings.cpu_s]")

    text, table = capsys.readouterr().out, pd.read_csv("out/comparison.csv")
    assert "each kind is ranked apart" in text and table["data"].nunique() == 2
    assert "resume=runs/unfinished" in text and "runs/damaged has a metrics.json" in text
    for _, contest in table.groupby("data"):
        assert contest["validation_crps"].is_monotonic_increasing
        assert contest[contest["baseline"]]["model"].tolist() == ["seasonal_naive"]
    both = [metrics_of(Path("runs", name)) for name in ("seed=0", "deep/er")]
    crps = pd.Series([run["test"]["forgan"]["horizon"]["crps"] for run in both])
    forgan = table.set_index("model").loc["forgan"]
    assert [forgan["test_crps"], forgan["test_crps_sd"]] == pytest.approx([crps.mean(), crps.std()])
    assert forgan["seeds"] == 2 and forgan["timings.cpu_s"] > 0
    assert table["data"].str.startswith("'=<b>x").all()
    page = Path("out/comparison.html").read_text()
    assert "=&lt;b&gt;x" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name the runs"),
        (["nowhere"], "no folder nowhere"),
        (["."], "no finished run"),
        ([".", "output=table.pdf"], "end it with .csv"),
        ([".", "outptu=x"], "Did you mean 'output'"),
    ],
)
def test_bad_arguments_are_refused(command, tmp_path, arguments, message):
    with pytest.raises(SystemExit, match=message):
        command("compare", *arguments)
    assert not list(tmp_path.iterdir())
