"""A first call takes a time in proportion to its programs' fusions, which no load changes.

The ceilings are regression values: about a tenth above the counts when they were set.
"""

import jax
import pytest

import calibrate
from calibrate.runtime.kernels import Kernel, compiled
from tests.compiling import as_users_compile
from tests.regression.jobs import on_one_worker
from tests.regression.markets import BOND, INPUTS, ON_GRIDS, RATE, SWAPS, stack

pytestmark = [
    pytest.mark.slow,
    pytest.mark.optimised,
    pytest.mark.skipif(
        not jax.__version__.startswith("0.10."), reason="each XLA fuses its own way"
    ),
]

MOST_FUSIONS = {
    "merton": 1250,
    "creditgrades": 3400,
    "black-cox": 1650,
    "zhou": 2600,
    "tsallis": 2900,
    "feller": 1900,
    "jdcev": 2200,
    "jump-to-default-black-scholes": 2350,
}
# The other models take only the swaps, whose programs the pinned jobs compile anyway.
FURTHER_TRADES = {"merton": [BOND], "creditgrades": [ON_GRIDS[ON_GRIDS["type"] == "convertible"]]}


@pytest.mark.parametrize("model", on_one_worker(MOST_FUSIONS))
def test_a_first_fit_and_price_stay_small(monkeypatch, model):
    trades, most = stack(SWAPS, *FURTHER_TRADES.get(model, [])), MOST_FUSIONS[model]
    kernels, run = set(), Kernel.run
    monkeypatch.setattr(Kernel, "run", lambda *given: kernels.add(given[0]) or run(*given))
    with as_users_compile():
        values = calibrate.fit(model, rate=RATE, **INPUTS[model]).price(trades)
    assert (values["status"][values["name"] == "ACME"] == "ok").all()
    fusions = sum(compiled(kernel).as_text().count(" fusion(") for kernel in kernels)
    assert most / 2 < fusions <= most
