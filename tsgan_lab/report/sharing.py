"""The sections on privacy and utility, for synthetic members and for windows of a collection."""

from dataclasses import asdict

import pandas as pd

from tsgan_lab.evaluation.sharing.privacy import copied_attributes, identical_members, privacy
from tsgan_lab.evaluation.sharing.sides import Sides
from tsgan_lab.evaluation.sharing.utility import utility
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.verdict import percent

PRIVACY = "Privacy"
_NO_GUARANTEE = (
    "This is no formal guarantee of privacy. The measures are means over many members, and an "
    "attacker who knows more may learn more."
)
_MEASURES = {
    "nearer_train": "the share that lies nearest to a training member",
    "membership_auc": "an attacker's AUC at telling who trained",
    "copied_attributes": "the share with one training member's attributes",
}
_COPYING = 0.05  # without a holdout, a larger share of exact copies is called copying


def unmeasured(reason: str) -> Section:
    verdict = [f"Privacy was not measured, so they may be copies. {reason}"]
    return Section(PRIVACY, [], {"skipped": reason}, verdict=verdict)


def sharing_sections(sides: Sides, method: str, target: str | None) -> dict[str, Section]:
    """Privacy, and utility if there is a `target`, by their keys under `checks`."""
    sections = {"privacy": _privacy_section(sides, method)}
    if target is not None:
        sections["utility"] = _utility_section(sides, target)
    return sections


def _privacy_section(sides: Sides, method: str) -> Section:
    """`method` is a sentence or two on where the sides come from."""
    if sides.holdout is None:
        return _without_holdout(sides)
    measures = privacy(sides)
    table = pd.DataFrame(
        [
            [each.value, each.ideal, each.ideal + each.allowance, each.chance]
            for each in measures.values()
        ],
        [_MEASURES[key][0].upper() + _MEASURES[key][1:] for key in measures],
        ["synthetic", "ideal", "limit", "sd by chance"],
    )
    failed = "; ".join(
        f"{_MEASURES[key]} is {each.value:.2f}, where {each.ideal:.2f} is ideal"
        for key, each in measures.items()
        if not each.passes
    )
    if any(each.clearly_fails for each in measures.values()):
        verdict = f"They give training members away: {failed}. Do not share them."
    elif failed:
        verdict = f"They may give training members away: {failed}. That is just beyond the limit."
    else:
        verdict = (
            "They are not copies: they say little more of training members than of others. That is "
            "no formal guarantee."
        )
    metrics = {key: each.value for key, each in measures.items()} | {"not_copies": not failed}
    if copied := measures.get("copied_attributes"):
        metrics["copied_attributes_holdout"] = copied.ideal
    note = "The ideal is what a model would get that treats training and held-out members alike."
    blocks = [f"{method} {note}", table.round(3), _NO_GUARANTEE]
    return Section(PRIVACY, blocks, metrics, verdict=[verdict])


def _without_holdout(sides: Sides) -> Section:
    section = unmeasured("Add holdout=, a file of real members that the tool did not learn from.")
    section.metrics["identical"] = identical = identical_members(sides)
    text = f"{percent(identical)} of the synthetic members equal a real one in every summary"
    if sides.train.attributes.shape[1]:
        section.metrics["copied_attributes"] = copied = copied_attributes(
            sides.train, sides.synthetic
        )
        text += f", and {percent(copied)} have the attributes of just one real member"
    if identical > _COPYING:
        section.verdict = [f"They copy the real data: {text}. Do not share them as synthetic."]
    section.blocks = [f"{text}.", _NO_GUARANTEE]
    return section


def _utility_section(sides: Sides, target: str) -> Section:
    found = utility(sides, target)
    guess = "a guess has 0.5" if found.measure == "AUC" else "the mean has 0"
    text = (
        f"Boosted trees predict {target!r} from summaries of a member's rows, and from its other "
        f"attributes. They are tested on held-out real members. Higher is better, and {guess}."
    )
    table = pd.DataFrame(
        {found.measure: [found.synthetic, found.real]},
        ["Learnt from the synthetic members", "Learnt from the real training members"],
    )
    verdict = (
        f"Trees that learn {target!r} from them reach an {found.measure} of {found.synthetic:.2f} "
        f"on real members, against {found.real:.2f} from real data."
    )
    return Section("Utility", [text, table.round(3)], asdict(found), verdict=[verdict])
