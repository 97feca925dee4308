"""MTGAN from random weights, beside the three rivals of its paper."""

from lab import Lab, Metrics, mean_sd, table
from studies.mtgan import FILES, real_file
from trials import ALONE, FEW_STEPS, training_time, trials

MODELS = ("mtgan_paper", "forgan_paper", "lstnet_paper", "gru")
POINT_FORECASTS = ("lstnet_paper", "gru")
FORGAN = (
    "model.generator={hidden:32,noise:32}",
    "model.method={batch_size:12,targets:32,warm_up:24}",
    "model.method.critic_optimiser.lr=4e-3",
    "trainer={max_steps:900,select:horizon,validate_every:150}",
)
SCORES = {
    "MSE of the mean path": ("mse_standardised", 3),
    "CRPS": ("crps_standardised", 3),
    "90 % coverage": ("coverage_90", 2),
    "PAE": ("pae_standardised", 1),
}


def write(lab: Lab) -> str:
    return table([_row(lab, file, model) for file in FILES for model in MODELS])


def _row(lab: Lab, file: str, model: str) -> Metrics:
    overrides = f"model={model}", *real_file(lab, file), *ALONE, FEW_STEPS
    if model == "forgan_paper":  # on MTGAN's terms: its own settings are for one smooth series
        overrides += FORGAN
    runs = trials(lab, f"{file}_{model}", *overrides)
    shown = list(SCORES.items())[: 2 if model in POINT_FORECASTS else None]
    return {
        "Data": file,
        "`model=`": f"`{model}`",
        **{title: mean_sd(runs, f"test.horizon.{key}", digits) for title, (key, digits) in shown},
        "Training": training_time(runs),
    }
