"""Black-Scholes with default reprices its CDS, whatever the options would prefer."""

import numpy as np
import pytest

import calibrate
from tests.regression import markets as m
from tests.regression.jobs import fit_of

MODEL = "jump-to-default-black-scholes"
STEPS = "hazard_step_1 hazard_step_2 hazard_step_3"

# With the regression values, whose programs then serve.
pytestmark = [pytest.mark.slow, pytest.mark.optimised, pytest.mark.xdist_group(MODEL)]


def test_a_five_year_bond_has_no_risk_to_the_ten_year_quote():
    fit = fit_of(MODEL)
    quotes = fit.quotes.query("instrument == 'cds' and name == 'ACME'")
    np.testing.assert_allclose(quotes["model"], m.SPREADS_BP, atol=0.01)
    risk = fit.price(m.BOND.assign(maturity="2031-06-16")).iloc[0]
    assert abs(risk["cs01_10Y"]) < 1e-6 * abs(risk["cs01_5Y"])
    assert risk["cs01_5Y"] == pytest.approx(risk["cs01"], rel=0.1)


def test_each_name_has_as_many_hazards_as_its_quotes_allow():
    inverted = np.array([900.0, 200.0, 150.0, 150.0])
    short = m.cds("SHORT", bid_bp=m.SPREADS_BP - 20, ask_bp=m.SPREADS_BP + 20)[1:3]
    cds, options = m.stack(m.cds("NEGATIVE", inverted), short), m.options("SHORT", level=0.9)
    fit = calibrate.fit(MODEL, cds=cds, options=options, rate=m.RATE)
    curves = fit.parameters.set_index("name")
    assert set(curves["status"]) == {"ok"}
    assert curves["cds_rmse_bp"]["SHORT"] < 0.01
    assert curves["held"]["SHORT"].startswith("hazard_step_2 hazard_step_3")
    assert curves["held"]["NEGATIVE"].startswith(STEPS)
    assert "one hazard serves all times (cds table, row 1" in curves["message"]["NEGATIVE"]
    assert "needs a negative hazard" in curves["message"]["NEGATIVE"]


def test_a_weight_of_the_users_own_trades_the_cds_against_the_options():
    loose = calibrate.fit(MODEL, rate=m.RATE, cds_weight=0.03, **m.INPUTS[MODEL]).parameters
    assert loose["cds_rmse_bp"][0] > 1
    assert loose["option_rmse"][0] < fit_of(MODEL).parameters["option_rmse"][0]
