import pandas as pd
import pytest

import calibrate
from tests.regression.comparing import differences
from tests.regression.jobs import JOBS
from tests.regression.markets import INPUTS
from tests.regression.pin import PINNED, STORED

PINS = {"pv": [100.0, None], "status": ["ok", "no_match"]}


def test_every_model_and_job_is_pinned():
    assert set(INPUTS) == set(calibrate.MODELS)
    assert {path.stem for path in PINNED.iterdir()} == set(JOBS)
    assert {path.stem for path in STORED.iterdir()} == {f"format1-{model}" for model in INPUTS}


@pytest.mark.parametrize(
    ("columns", "has_moved"),
    [
        (PINS | {"pv": [100.0000001, None], "new": [1, 2]}, False),
        (PINS | {"pv": [100.01, None]}, True),
        (PINS | {"pv": [100.0, 0.0]}, True),
        (PINS | {"status": ["ok", "ok"]}, True),
        ({"pv": PINS["pv"]}, True),
    ],
)
def test_what_counts_as_a_move(columns, has_moved):
    assert bool(differences(pd.DataFrame(columns), PINS)) == has_moved
