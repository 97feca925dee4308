"""Judge a long table of synthetic members, from any tool, against the real one."""

from typing import Any

from tsgan_lab.data.members.schema import LEAST_MEMBERS, Schema
from tsgan_lab.data.reading import ReadOptions
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.sharing.members import audit_members
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.members import member_sections
from tsgan_lab.running.datasets import load_members, reading_options

_METHOD = "The synthetic members are compared with the input, and with the held-out members."


def judge_members(
    data: dict[str, Any],
    synthetic_file: str,
    whose: str,
    holdout_file: str | None,
    target: str | None,
) -> dict[str, Section]:
    """`data` are the keys of the real table that the tool learnt from."""
    if target is not None and holdout_file is None:
        raise TsganError(
            "target= is tested on real members that the tool did not see. Add holdout=."
        )
    train, options = load_members(data), ReadOptions(**reading_options(data))
    # The synthetic file is another program's, so it is read without the real file's options.
    tables = {"synthetic": train.alike(synthetic_file)}
    if holdout_file is not None:
        tables["holdout"] = train.alike(holdout_file, options)
    for name, table in tables.items():
        if table.count < LEAST_MEMBERS:
            raise TsganError(
                f"{name}= has {table.count} members, and judging needs {LEAST_MEMBERS}. Give more."
            )
    train = train.affordable(seed=0)
    audit = audit_members(Schema.of(train), train, tables.get("holdout"), tables["synthetic"])
    return member_sections(audit, whose, _METHOD, target)
