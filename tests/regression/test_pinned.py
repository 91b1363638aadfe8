"""Results stay as commit 6ac3846 gave them, with the optimiser on, but for corrections since."""

import pytest

import calibrate
from tests.compiling import as_users_compile
from tests.regression.comparing import differences
from tests.regression.jobs import JOBS, on_one_worker, tables_of
from tests.regression.markets import INPUTS, RATE, SWAPS
from tests.regression.pin import CORRECTED, PINNED, STORED, pinned

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


@pytest.mark.parametrize("job", on_one_worker(JOBS))
def test_a_job_gives_its_pinned_tables(job):
    tables = JOBS[job]()
    moved = {name: differences(tables[name], columns) for name, columns in pinned(job).items()}
    assert {name: lines for name, lines in moved.items() if lines} == {}


@pytest.mark.parametrize("model", on_one_worker(INPUTS))
def test_a_small_job_gives_the_same_without_the_optimiser(model):
    with as_users_compile():
        fit = calibrate.fit(model, rate=RATE, **INPUTS[model])
        tables = tables_of(fit, values=fit.price(SWAPS))
    moved = {name: differences(tables[name], columns) for name, columns in pinned(model).items()}
    assert {name: lines for name, lines in moved.items() if lines} == {}


@pytest.mark.parametrize("model", on_one_worker(INPUTS))
def test_a_stored_fit_of_format_1_prices_as_it_did(model):
    fit = calibrate.load(STORED / f"format1-{model}.json")
    folder = CORRECTED if (CORRECTED / f"{model}.json").exists() else PINNED
    assert differences(fit.price(SWAPS), pinned(model, folder)["values"]) == []


@pytest.mark.parametrize("model", on_one_worker(INPUTS))
def test_omicron01_of_a_five_year_cds_is_near_its_annuity_under_every_model(model):
    five = JOBS[model]()["values"].iloc[0]
    annuity = five["clean_upfront"] / (five["par_spread_bp"] - 100)
    # The contract is away from par, so the change in its annuity counts a little too.
    assert five["omicron01"] == pytest.approx(annuity, rel=0.15)
