"""The claims of Yeo, Li and Gifford 2022, beside what the other CR-GAN studies measured."""

from dataclasses import replace
from statistics import mean

from lab import Lab, table
from studies import crgan_long, crgan_lorenz, crgan_mmd

Row = tuple[str, str, str, str]  # the claim, the paper's figure, ours, and the verdict
RIVAL = "Gaussian RNN"


def write(lab: Lab) -> str:
    def of(study: str) -> Lab:
        return replace(lab, folder=lab.folder.with_name(study))

    rows = [*_ar1(of("crgan_mmd")), *_mackey_glass(of("crgan_long")), *_lorenz(of("crgan_lorenz"))]
    head = "Claim", "The paper", "Ours", "Verdict"
    return table([dict(zip(head, row, strict=True)) for row in rows])


def _verdict(in_full: bool, in_part: bool) -> str:
    return "*reproduced*" if in_full else "*in part*" if in_part else "*not*"


def _lower(claim: str, paper: tuple[float, float], ours: tuple[float, float], digits: int) -> Row:
    """The claim that the first error is below the second. In full, by half the paper's factor."""
    shown = [f"{first:.{digits}f} against {second:.{digits}f}" for first, second in (paper, ours)]
    is_lower = ours[0] < ours[1]
    as_clear = ours[0] / ours[1] <= 2 * paper[0] / paper[1]
    return claim, shown[0], shown[1], _verdict(is_lower and as_clear, is_lower)


def _ar1(lab: Lab) -> list[Row]:
    columns = crgan_mmd.TABLE_1.values()
    none, narrow, wide = (crgan_mmd.run(lab, scale, weight)["kl"] for scale, weight, _ in columns)
    paper_none, paper_narrow, paper_wide = (published for *_, published in columns)
    low, high = crgan_mmd.GOOD_RATIOS
    runs = crgan_mmd.runs_with_mmd(lab).values()
    inside = [run["kl"] for run in runs if low <= run["ratio"] <= high]
    outside = [run["kl"] for run in runs if not low <= run["ratio"] <= high]
    return [
        _lower(
            "AR(1): the MMD lowers the noise's KL", (paper_narrow, paper_none), (narrow, none), 4
        ),
        _lower("So does a wide kernel, by less", (paper_wide, paper_none), (wide, none), 4),
        (
            f"The KL is low and flat for loss ratios from {low} to {high}",
            "Figure 4",
            f"{min(inside):.3f} to {max(inside):.3f} within, "
            f"{min(outside):.3f} to {max(outside):.3f} outside",
            _verdict(max(inside) < min(outside), mean(inside) < mean(outside)),
        ),
    ]


def _sad_rows(system: str, ours: dict, paper: dict) -> list[Row]:
    """CR-GAN against the Gaussian RNN, and each variant against CR-GAN."""
    rows = []
    for name, other in (("CR-GAN", RIVAL), ("M5", "CR-GAN"), ("D5", "CR-GAN")):
        if name not in paper:
            continue
        claim = f"{system}: {name} has a lower SAD than {'the ' * (other == RIVAL)}{other}"
        theirs = crgan_long.sad_of(paper[name]), crgan_long.sad_of(paper[other])
        if name not in ours:
            rows.append((claim, "{:.3f} against {:.3f}".format(*theirs), "No long run", "untested"))
            continue
        first, second = ours[name], ours[other]
        row = _lower(claim, theirs, (first["coverage_sad"], second["coverage_sad"]), 3)
        chance = first["coverage_sad_error"] + second["coverage_sad_error"]
        if 0 < second["coverage_sad"] - first["coverage_sad"] < chance:
            row = (*row[:2], f"{row[2]}, within chance", _verdict(False, True))
        rows.append(row)
    return rows


def _mackey_glass(lab: Lab) -> list[Row]:
    return _sad_rows("Mackey-Glass", crgan_long.scores(lab), crgan_long.PAPER_COVERAGE)


def _lorenz(lab: Lab) -> list[Row]:
    mmd = crgan_lorenz.joint_errors(lab)
    share = {
        name: [value / rival for value, rival in zip(values, mmd[RIVAL], strict=True)]
        for name, values in mmd.items()
    }
    shown = crgan_lorenz.ORDERS.index(crgan_lorenz.SHOWN_ORDER)
    plain, d5 = share["CR-GAN"], share["D5"]
    return [
        *_sad_rows("Lorenz", crgan_lorenz.scores(lab), crgan_lorenz.PAPER_COVERAGE),
        (
            "Lorenz: D5's joint distribution is far closer than the Gaussian RNN's",
            "Figure 9",
            f"{d5[shown]:.2f} of its error, for 10-step changes",
            _verdict(d5[shown] < 0.1, d5[shown] < 1),
        ),
        (
            "That share grows with the steps for CR-GAN, and less for D5",
            "Past 0.8 for CR-GAN; mildly for D5",
            f"Up to {max(plain):.2f} for CR-GAN, and {max(d5):.2f} for D5",
            _verdict(max(plain) > 0.4 and max(d5) < max(plain) / 2, max(d5) < max(plain)),
        ),
    ]
