"""Greeks against Black-Scholes, closed forms and revaluation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import jaxcredit as jc

RATE = 0.04
FIRM = jc.Merton(assets=100.0, asset_vol=0.3, debt=70.0, horizon=3.0)
DEVIATION, FACE = 0.3 * 3**0.5, 70 * np.exp(-RATE * 3)
D1 = np.log(100 / FACE) / DEVIATION + DEVIATION / 2
D2 = D1 - DEVIATION
DEBT = FACE * norm.cdf(D2) + 100 * norm.cdf(-D1)


def test_merton_equity_has_the_greeks_of_a_call():
    greeks = jc.greeks(jc.Equity(), FIRM, RATE)
    expected = {
        "value": 100 - DEBT,
        "delta": norm.cdf(D1),
        "gamma": norm.pdf(D1) / (100 * DEVIATION),
        "vega": 100 * norm.pdf(D1) * 3**0.5,
        "rho": 3 * FACE * norm.cdf(D2),
        "theta": -100 * norm.pdf(D1) * 0.3 / (2 * 3**0.5) - RATE * FACE * norm.cdf(D2),
        "omicron": -3 * DEBT * norm.cdf(D1) / norm.cdf(-D1),
        "equity_delta": 1.0,
        "jump_to_default": DEBT - 100,
    }
    assert greeks._asdict() == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("instrument", "shock", "expected"),
    [
        (jc.Equity(), "volatility", 3 * DEBT),
        (jc.Equity(), "volatility_at_fixed_equity", 0.0),
        (jc.Equity(), "discounting", 0.0),
        (jc.FirmDebt(), "assets", -3 * DEBT),
        (jc.FirmDebt(), "discounting", -3 * DEBT),
    ],
)
def test_omicron_under_each_named_shock(instrument, shock, expected):
    assert jc.omicron(instrument, FIRM, RATE, shock=shock) == pytest.approx(expected, abs=1e-9)


def test_omicron_of_a_par_cds_is_its_risky_annuity():
    curve, cds = jc.HazardCurve.flat(0.02), jc.CDS.standard("2026-06-15", "5Y")
    valuation = cds.valuation(curve, RATE)
    at_par = replace(cds, coupon=valuation.par_spread)
    omicron = jc.omicron(at_par, curve, RATE, reference=cds)
    assert omicron == pytest.approx(float(valuation.risky_annuity), rel=1e-12)


def test_theta_of_a_cds_is_its_change_from_day_to_day():
    def contract(date):
        return jc.CDS.standard(date, "2031-06-20", coupon=0.05)

    curve = jc.HazardCurve.flat(0.02)
    before, after = (jc.price(contract(date), curve, RATE) for date in ("2026-05-12", "2026-05-14"))
    theta = jc.greeks(contract("2026-05-13"), curve, RATE).theta
    assert theta == pytest.approx(float(after - before) * 365 / 2, rel=1e-6)


def test_a_pair_that_makes_no_sense_names_the_models_that_would_do():
    with pytest.raises(TypeError, match=r"HazardCurve cannot price Equity; these can: .*Merton"):
        jc.greeks(jc.Equity(), jc.HazardCurve.flat(0.02), RATE)
    with pytest.raises(ValueError, match="no shock or parameter named 'mood'"):
        jc.omicron(jc.Equity(), FIRM, RATE, shock="mood")


@pytest.mark.parametrize("call", [jc.price, jc.greeks])
def test_a_negative_size_or_volatility_is_refused(call):
    with pytest.raises(ValueError, match=r"asset_vol must not be negative, but is -0\.3"):
        call(jc.Equity(), jc.Merton(assets=100.0, asset_vol=-0.3, debt=70.0), 0.03)
    share = jc.CreditGrades(share_price=10.0, debt_per_share=-5.0, equity_vol=0.4)
    with pytest.raises(ValueError, match="debt_per_share"):
        call(jc.Equity(), share, 0.03)
