"""New members from MOSTLY AI's engine, with its defaults.

It runs in an environment of its own, which scripts/studies/panels.py makes. As its manual advises,
one model draws the attributes, and a sequential one the rows given them. The time is handed over
as a start and gaps, or it would not even rise.

    python scripts/rivals_panels.py task.json train.csv synthetic.csv MEMBERS
"""

import json
import sys
import time
from pathlib import Path

import pandas as pd
from mostlyai.engine import TabularARGN

START = "first_time"


def encodings(table: pd.DataFrame, task: dict) -> dict[str, str]:
    return {
        name: "TABULAR_CATEGORICAL" if name in task["categorical"] else "TABULAR_NUMERIC_AUTO"
        for name in table.columns.drop(task["id"])
    }


def main(task_file: str, train_file: str, output: str, count: str) -> None:
    task, train = json.loads(Path(task_file).read_text()), pd.read_csv(train_file)
    key, started = task["id"], time.process_time()
    clock = task["time"]
    members = train.drop_duplicates(key)[[key, clock, *task["attributes"]]]
    members = members.rename(columns={clock: START})
    rows = train.drop(columns=task["attributes"])
    rows[clock] = rows.groupby(key)[clock].diff().fillna(0).round(8).astype(train[clock].dtype)
    sequences = TabularARGN(
        tgt_context_key=key,
        ctx_primary_key=key,
        ctx_data=members,
        tgt_encoding_types=encodings(rows, task),
        ctx_encoding_types=encodings(members, task),
        random_state=0,
    ).fit(rows)
    flat = TabularARGN(tgt_encoding_types=encodings(members, task), random_state=0)
    flat.fit(members.drop(columns=key))
    seconds = time.process_time() - started
    new = flat.sample(int(count), rare_category_replacement_method="SAMPLE")
    new[key] = pd.Series(new.index).astype(train[key].dtype)
    drawn = sequences.sample(ctx_data=new, rare_category_replacement_method="SAMPLE")
    drawn = drawn.astype({key: str}).merge(new.astype({key: str}))
    real_gaps, gaps = rows[clock][rows[key].duplicated()], drawn[clock]
    if (real_gaps > 0).all():  # a 0 belongs to the first row, so a later one gets the usual gap
        gaps = gaps.where(gaps > 0, real_gaps.quantile(0.5, interpolation="lower"))
    gaps = gaps.where(drawn[key].duplicated(), 0)
    drawn[clock] = drawn[START] + gaps.groupby(drawn[key]).cumsum()
    drawn[list(train)].to_csv(output, index=False)
    print(json.dumps({"fit_s": seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:])
