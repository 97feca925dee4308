"""MaWGAN from random weights on the paper's AR(3) study: its claims, and figures 1 to 3."""

import time
from functools import partial

import numpy as np
import pandas as pd
from lab import SEEDS, Lab, Metrics, table
from scipy import stats
from trials import UNWATCHED, prepared

from tsgan_lab.data.sources.ar3 import COEFFICIENTS
from tsgan_lab.inference.fan import style
from tsgan_lab.methods.mawgan import report
from tsgan_lab.methods.mawgan.likeness import coefficient_score
from tsgan_lab.running import fitting

EXPERIMENT = "experiment=mawgan_ar3"
LEVELS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)  # shares of gaps, as in the experiment
CLAIMED = 0.4  # up to this share, the paper finds that gaps matter little
# The fitted AR(3)'s mean and 95 % interval: the only figures in the paper's text (section 3.2).
PAPER_AR = {"likeness": (0.809, 0.751, 0.867), "coefficient_score": (0.0027, 0.0012, 0.0042)}
LITTLE, SOMEWHAT = 0.1, 0.5  # relative changes that count as reproduced, and as in part
Fits = dict[float, pd.DataFrame]  # by share of gaps, with a row of scores for each real series


def write(lab: Lab) -> str:
    runs = [_run(lab, f"seven_levels_{seed}", LEVELS, f"seed={seed}") for seed in SEEDS]
    fits = {level: sum(run[level] for run in runs) / len(runs) for level in LEVELS}
    with np.load(lab.folder / "seven_levels_0.npz") as drawn:
        real, synthetic = (drawn[name][: len(fits[0.0])] for name in ("real", "synthetic"))
    scored = lab.measure("references", partial(_references, real))
    references = {name: pd.DataFrame(scores) for name, scores in scored.items()}

    by_level = {level: report.summarise(scores) for level, scores in fits.items()}
    summaries = {name: report.summarise(scores) for name, scores in references.items()}
    with style():
        scores_figure = report.scores_figure(by_level, summaries)
        series_figure = report.series_figure(real, synthetic, np.zeros(len(real)))
    rows = [_row(f"{100 * level:g} % missing", fits[level]) for level in LEVELS]
    rows += [
        _row("Fitted AR(3)", references["fitted_ar"]),
        _row("True process", references["true"]),
    ]
    by_run = [
        _row(f"{100 * level:g} % missing, seed {seed}", run[level])
        for level in (0.0, CLAIMED)
        for seed, run in zip(SEEDS, runs, strict=True)
    ]
    own_error = np.mean([coefficient_score(series, COEFFICIENTS) for series in real])
    return f"""
{table(_claims(fits, references["fitted_ar"]))}

The paper gives its GAN's scores only as plots. Here "little" is a change of at most {100 * LITTLE:.0f} %, and up to
{100 * SOMEWHAT:.0f} % counts as *in part*. A lead is *reproduced* if its 95 % interval, paired by series, lies above zero,
and *in part* if only its mean does.

## The paper's networks and loss

`{EXPERIMENT}` trains one GAN from random weights for each of {len(real)} simulated series and {len(LEVELS)} shares
of gaps. Each GAN draws {synthetic.shape[1]} synthetic series, which are scored against the complete real one. A series'
scores are averaged over {len(SEEDS)} seeds, which change the gaps and the weights; ± is a 95 % interval over the series.

{lab.figure("mawgan_series", series_figure, "Two simulated AR(3) series, each beside a synthetic one")}

*The paper's figure 1: the first two real series, each beside its GAN's first draw.*

{lab.figure("mawgan_scores", scores_figure, "Likeness and coefficient score against the share of gaps")}

*The paper's figures 2 and 3. Likeness is best at 1, and the coefficient score at 0.*

{table(rows)}

The fitted AR(3) is scored as the GAN is, on series drawn from it. The error of its own coefficients, without
that second estimate, is {own_error:.4f}.

### By seed

{table(by_run)}
"""


def _run(lab: Lab, name: str, levels: tuple[float, ...], *overrides: str) -> Fits:
    """Train, keep the series in `name`.npz, and score them."""
    path = lab.folder / f"{name}.npz"

    def train() -> Metrics:
        setup, started = prepared(EXPERIMENT, UNWATCHED, *overrides), time.process_time()
        model = fitting.train(setup).fitted
        seconds = time.process_time() - started
        real, synthetic = report.draw_series(setup.dataset, model, setup.settings.seed)
        np.savez(path, real=real, synthetic=synthetic)
        return {"training_s": seconds}

    def score() -> Metrics:
        with np.load(path) as drawn:
            real, synthetic = drawn["real"], drawn["synthetic"]
        sd_ratio = np.median(synthetic.std(2), 1) / real.std(1)
        return report.score_fits(real, synthetic).assign(sd_ratio=sd_ratio).to_dict("list")

    lab.measure(name, train)
    scores = pd.DataFrame(lab.measure(f"{name}_scores", score))
    blocks = np.split(scores.index, len(levels))
    return {
        level: scores.loc[block].reset_index(drop=True)
        for level, block in zip(levels, blocks, strict=True)
    }


def _references(real: np.ndarray) -> Metrics:
    """The report's reference scores, which it draws for the sorted series, in the order of `real`."""
    ordered, places = np.unique(real, axis=0, return_inverse=True)
    scored = report.score_references(ordered, SEEDS[0])
    return {name: scores.iloc[places].to_dict("list") for name, scores in scored.items()}


def _claims(fits: Fits, fitted_ar: pd.DataFrame) -> list[Metrics]:
    complete = fits[0.0]
    low, middle, high = complete["sd_ratio"].quantile([0, 0.5, 1])
    claims = [
        (
            "Synthetic series have the scale of their training series",
            "Figure 1",
            f"Sd over the real one: median {middle:.2f}, from {low:.2f} to {high:.2f}",
            _change_verdict(abs(middle - 1)),
        ),
        (
            "Without gaps, the GAN has a higher Likeness than a fitted AR(3)",
            "Above 0.809",
            *_lead(complete["likeness"], fitted_ar["likeness"], 3),
        ),
        (
            "Without gaps, the GAN has a higher (worse) coefficient score than a fitted AR(3)",
            "Above 0.0027",
            *_lead(complete["coefficient_score"], fitted_ar["coefficient_score"], 4),
        ),
    ]
    for score, name, figure, digits in (
        ("likeness", "Likeness", 2, 3),
        ("coefficient_score", "coefficient score", 3, 4),
    ):
        means = {level: fits[level][score].mean() for level in LEVELS if level <= CLAIMED}
        change = max(abs(mean / means[0.0] - 1) for mean in means.values())
        paper, low, high = PAPER_AR[score]
        ours = fitted_ar[score].mean()
        claims += [
            (
                f"Up to 40 % missing, the GAN's {name} changes little",
                f"Figure {figure}",
                f"From {means[0.0]:.{digits}f} to {means[CLAIMED]:.{digits}f}, "
                f"or {means[CLAIMED] / means[0.0]:.2f} times as much",
                _change_verdict(change),
            ),
            (
                f"The fitted AR(3)'s {name}, with its 95 % interval",
                f"{paper} ({low} to {high})",
                f"{ours:.{digits}f}",
                "*reproduced*" if low <= ours <= high else "*not*",
            ),
        ]
    return [dict(zip(("Claim", "The paper", "Ours", "Verdict"), c, strict=True)) for c in claims]


def _change_verdict(change: float) -> str:
    return "*reproduced*" if change <= LITTLE else "*in part*" if change <= SOMEWHAT else "*not*"


def _lead(gan: pd.Series, fitted_ar: pd.Series, digits: int) -> tuple[str, str]:
    """The figures and the verdict for the claim that `gan` is the higher."""
    low, high = stats.ttest_rel(gan, fitted_ar).confidence_interval()
    ours = (
        f"{gan.mean():.{digits}f} against {fitted_ar.mean():.{digits}f}; "
        f"the difference is {low:.{digits}f} to {high:.{digits}f}"
    )
    return ours, "*reproduced*" if low > 0 else "*in part*" if low + high > 0 else "*not*"


def _row(label: str, fits: pd.DataFrame) -> Metrics:
    ours = report.summarise(fits)
    return {
        "": label,
        "Likeness": f"{ours['likeness']:.3f} ± {ours['likeness_95']:.3f}",
        "Coefficient score": f"{ours['coefficient_score']:.4f} ± {ours['coefficient_score_95']:.4f}",
        "Its median": f"{ours['median_coefficient_score']:.4f}",
        "Nearest window": f"{ours['nearest_window']:.3f}",
        "Blown up, %": f"{100 * ours['blew_up']:.1f}",
        "Died out, %": f"{100 * ours['died_out']:.1f}",
    }
