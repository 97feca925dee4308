"""The four choices of section 3.2 of ForGAN's paper, each varied alone, on the validation rows."""

from lab import SEEDS, Lab, Metrics, mean_sd, table
from trials import UNWATCHED, training_time, trials

# The paper's 1000 updates. The validation rows take the test's place, so no test row is read.
BASE = (
    "experiment=forgan_smard",
    "trainer.max_steps=1000",
    "data.split=[70128,0,14025]",
    "data.horizon=1",
    "evaluation.stride=1",
    UNWATCHED,
)
WINDOWS = (16, 64, 96, 192)
# The experiment learns from histories of at most 17 rows, whatever its window. Here every target
# has a whole window before it, and a quarter of the batch pays for that.
WHOLE_WINDOWS = "model.method={warm_up:null,batch_size:24}"
DEAREST = "window_192"  # it runs on one seed
VARIANTS = {
    "base": ("1000 updates, 2 critic steps, standardised", ()),
    "updates_300": ("300 updates", ("trainer.max_steps=300",)),
    "critic_1": ("1 critic step", ("model.method.critic_steps=1",)),
    "critic_4": ("4 critic steps", ("model.method.critic_steps=4",)),
    "min_max": ("Scaled to [0, 1]", ("model.transforms=[{name:min_max}]",)),
    "unscaled": ("Not scaled", ("model.transforms=[]",)),
    **{
        f"window_{rows}": (f"Whole windows of {rows} rows", (f"data.context={rows}", WHOLE_WINDOWS))
        for rows in WINDOWS
    },
}


def runs_by_variant(lab: Lab) -> dict[str, list[Metrics]]:
    return {
        name: trials(lab, name, *BASE, *more, seeds=SEEDS[:1] if name == DEAREST else SEEDS)
        for name, (_, more) in VARIANTS.items()
    }


def write(lab: Lab) -> str:
    rows = [
        {
            "Variant": VARIANTS[name][0],
            "CRPS": mean_sd(runs, "test.one_step.crps", 0),
            "90 % coverage": mean_sd(runs, "test.one_step.coverage_90", 2),
            "Training": training_time(runs),
        }
        for name, runs in runs_by_variant(lab).items()
    ]
    return table(rows)
