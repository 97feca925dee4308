"""The claims of MTGAN's paper, each tested on every file and seed of `mtgan_paper`."""

import numpy as np
from lab import Lab, claim, table
from studies.mtgan import FILES
from studies.mtgan_paper import runs_of, scores

MSE, PAE = "mse_standardised", "pae_standardised"
LEVEL = 1.12  # MTGAN's MSE over LSTNet's on Traffic, which the paper calls the same accuracy
NARROW = 0.85  # the coverage under which a 90 % band is too narrow; our limit


def write(lab: Lab) -> str:
    trained = lab.of("mtgan_paper")

    def score(model: str, key: str) -> np.ndarray:
        """[file, seed]"""
        return np.array([scores(runs_of(trained, file, model), key) for file in FILES])

    def below(
        text: str, paper: str, key: str, model: str, rival: str, limit: float = 1
    ) -> dict[str, str]:
        """The claim that the score of `model` over that of `rival` is under `limit`."""
        own, other = score(model, key), score(rival, key)
        ours = _listed(own.mean(1) / other.mean(1))
        return claim(text, paper, ours, (own < limit * other).ravel())

    mtgan, forgan = "mtgan_paper", "forgan_wide"
    coverage = score(mtgan, "coverage_90")
    beats_lstnet = score(mtgan, MSE) < score("lstnet_paper", MSE)
    # The paper's ratios follow from its table 2, for Traffic, Electricity and Solar.
    return table(
        [
            below(
                "MTGAN has a lower PAE than ForGAN (their ratio)",
                "0.45, 0.16, 0.08",
                PAE,
                mtgan,
                forgan,
            ),
            below("… and a lower MSE", "0.30, 0.33, 0.60", MSE, mtgan, forgan),
            below("Its MSE is lower than the GRU's", "0.22, 0.42, 0.51", MSE, mtgan, "gru"),
            below(
                f"Its MSE is level with LSTNet's or lower (a ratio under {LEVEL})",
                "1.12, 0.86, 0.51",
                MSE,
                mtgan,
                "lstnet_paper",
                LEVEL,
            ),
            claim(
                "… and on some data lower",
                "On two files of three",
                f"On {beats_lstnet.sum()} of {beats_lstnet.size} runs",
                beats_lstnet.any(0),
            ),
            below(
                "ForGAN does not suit many columns (the seasonal naive forecast has a lower MSE)",
                "By eye",
                MSE,
                "seasonal_naive",
                forgan,
            ),
            claim(
                f"MTGAN's fans are too narrow (the 90 % band covers under {NARROW})",
                "By eye",
                _listed(coverage.mean(1)),
                (coverage < NARROW).ravel(),
            ),
        ]
    )


def _listed(by_file: np.ndarray) -> str:
    return ", ".join(f"{value:.2f}" for value in by_file)
