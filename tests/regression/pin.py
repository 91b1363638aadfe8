"""`python -m tests.regression.pin JOB ...` stores the tables that these jobs give today.

These are regression values: they show that a result has not moved, and not that it is right.
Pin a job again only where a result is corrected, and say why in that commit.
"""

import json
import sys
from pathlib import Path

import pandas as pd

from tests.regression.jobs import JOBS, fit_of
from tests.regression.markets import INPUTS

PINNED = Path(__file__).with_name("pinned")
STORED = Path(__file__).with_name("stored")
# Where the fit of a model has been corrected, the values that its stored fit must still give.
CORRECTED = Path(__file__).with_name("corrected")


def as_lists(frame):
    """The columns of a table as JSON holds them: numbers, text, and None for a blank."""

    def cell(value):
        if pd.isna(value):
            return None
        return str(value.date()) if isinstance(value, pd.Timestamp) else value

    return {name: [cell(value) for value in column.tolist()] for name, column in frame.items()}


def pinned(job, folder=PINNED):
    return json.loads((folder / f"{job}.json").read_text())


def pin(job):
    tables = [
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(x)}" for k, x in as_lists(frame).items())
        + "\n}"
        for name, frame in JOBS[job]().items()
    ]
    (PINNED / f"{job}.json").write_text("{\n" + ",\n".join(tables) + "\n}\n")
    # A stored fit stands for what users already have on disk, and so is never replaced.
    if job in INPUTS and not (path := STORED / f"format1-{job}.json").exists():
        fit_of(job).save(path)


if __name__ == "__main__":
    for job in sys.argv[1:]:
        pin(job)
