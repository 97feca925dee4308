import json

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab.data.sources.sim_panel import simulate_panel
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings


@pytest.mark.slow
def test_mtgan_beats_the_seasonal_naive_forecast_on_a_users_file(command, tmp_path):
    simulate_panel(width=5, length=1500).to_csv("panel.csv")
    data = ["data=file", "data.path=panel.csv", "data.horizon=24", "evaluation.one_step_origins=9"]
    quick = ["trainer.max_steps=20", "evaluation.paths=40", "baselines=[seasonal_naive]"]
    command("train", "model=mtgan", *data, *quick, "hydra.run.dir=run")
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    ours, naive = (metrics["test"][name]["horizon"] for name in ("mtgan", "seasonal_naive"))
    assert ours["crps_standardised"] < 0.9 * naive["crps_standardised"]
    assert ours["crps_of_sum_standardised"] < naive["crps_of_sum_standardised"]
    assert 0.8 < ours["coverage_90"] < 0.97
    assert ours["surprise_correlation_error"] < 0.12  # independent columns would score 0.4
    assert metrics["checks"]["many_columns"]["columns_won"] == {"seasonal_naive": 5}


@pytest.mark.slow
def test_the_papers_loss_alone_learns_that_two_columns_move_against_each_other():
    noise = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], 2000)
    frame = pd.DataFrame(noise, columns=["a", "b"])
    layers = "model.generator.layers={kernel:1,channels:16,hidden:16,dropout:0}"
    small = [layers, "model.generator.highway=1", "model.generator.noise=4", "data.context=3"]
    small += ["model.critic.layers.channels=16"]
    quick = ["trainer.max_steps=300", "trainer.average=0.95", "model.method.batch_size=64"]
    quick += ["model.method.targets=1", "model.generator.paced=false", "trainer.select=last"]
    rates = [
        f"model.method.{key}={{name:adam,lr:{rate},betas:[0.9,0.999],weight_decay:0,schedule:constant}}"
        for key, rate in {"optimiser": 0.005, "critic_optimiser": 0.01}.items()
    ]
    fitted = tsgan_lab.fit(frame, "mtgan_paper", horizon=1, overrides=[*small, *quick, *rates])
    drawn = fitted.forecast(frame, paths=2000, seed=0).samples[:, 0]
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(-0.9, abs=0.15)
    assert drawn.std(0).min() > 0.4  # too narrow, as the paper admits, but not collapsed


@pytest.mark.parametrize(
    ("dataset", "file", "skip", "horizon"),
    [
        ("traffic", "traffic", 24, 48),
        ("electricity", "electricity", 24, 24),
        ("solar", "solar_AL", 144, 144),
    ],
)
def test_an_experiment_has_the_papers_skip_loss_and_test_rows(
    tmp_path, monkeypatch, dataset, file, skip, horizon
):

    np.savetxt(tmp_path / f"{file}.txt.gz", simulate_panel(3, 600), fmt="%.3f", delimiter=",")
    monkeypatch.setenv("TSGAN_DATA_DIR", str(tmp_path))
    settings = Settings.of(plain(compose_config([f"experiment=mtgan_{dataset}"])))
    setup = assemble(settings, load_dataset(settings.data, 0))
    objective = setup.method.objective
    assert setup.fitted.sampler.layers.skip == skip
    assert (objective.adversarial, objective.crps_weight) == ("least_squares", 0)
    assert setup.dataset.train_end == setup.dataset.validation_end == 600 - horizon
    assert setup.dataset.horizon == horizon
