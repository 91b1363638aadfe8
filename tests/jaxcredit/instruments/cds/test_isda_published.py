"""The published test values of the ISDA standard model, from raw rate quotes onwards."""

import json
from functools import cache

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.market.dates import ONE_DAY
from tests.market_data import DATA, needs_market_data

pytestmark = needs_market_data

FILE = DATA / "isda_published.json"
PUBLISHED = json.loads(FILE.read_text()) if FILE.exists() else {"cases": [], "curves": {}}


@cache
def market(name):
    curve = PUBLISHED["curves"][name]
    today = curve["trade_date"]
    if curve["quotes"] is None:
        dates, factors = zip(*list(curve["discount_nodes"].items())[1:], strict=True)
        return today, jc.DiscountCurve.from_discount_factors(
            jc.year_fraction(today, dates), factors
        )
    terms = curve["conventions"]
    convention = jc.SwapConvention(
        period_months=terms["swap_fixed_period_months"],
        day_count=terms["swap_fixed_day_count"],
        roll=terms["date_roll"].replace(" ", ""),
        spot_days=int(
            np.busday_count(
                np.datetime64(today) + ONE_DAY, np.datetime64(curve["spot_date"]) + ONE_DAY
            )
        ),
    )
    tenors, rates = zip(*((q["tenor"], q["rate"]) for q in curve["quotes"]), strict=True)
    discount, converged = jc.bootstrap_discount(today, tenors, rates, convention=convention)
    assert converged
    return today, discount


def padded_market(name):
    """The same curve with its last node repeated, so that all share their compiled code."""
    today, discount = market(name)
    return today, jax.tree.map(lambda x: np.pad(x, (0, 64 - len(x)), mode="edge"), discount)


def upfront(case):
    today, discount = padded_market(case["curve"])
    terms = {"recovery": case["recovery"], "holidays": case.get("holidays", ())}
    cds = jc.CDS.standard(today, case["maturity"], coupon=case["coupon"], **terms)
    clean, converged = jc.upfront_from_quoted_spread(cds, case["quoted_spread"], discount)
    assert converged
    quote = jc.CDS.standard(today, case["maturity"], coupon=case["quoted_spread"], **terms)
    value = cds.valuation(jc.bootstrap_hazard(quote, discount).value, discount)
    return {
        "clean_upfront": clean,
        "cash_settlement": value.cash_settlement,
        "accrued_days": round(360 * float(value.accrued) / case["coupon"], 9),
        "clean_pv_trade_date": clean * discount.factor(cds.strip.settlement),
        "dirty_pv_trade_date": value.pv,
    }


def bootstrap(case):
    today, discount = padded_market(case["curve"])
    maturities, spreads = zip(*case["par_spreads"].items(), strict=True)
    quotes = jc.CDS.standard(today, maturities, coupon=spreads, recovery=case["recovery"])
    curve, converged = jc.bootstrap_hazard(quotes, discount)
    assert converged
    dates = case["expected"]["survival"]
    return {"survival": {d: curve.survival(jc.year_fraction(today, d)) for d in dates}}


def zero_curve(case):
    today, discount = market(case["curve"])
    dates = case["expected"]["zero_rates"]
    return {"zero_rates": {d: discount.zero_rate(jc.year_fraction(today, d)) for d in dates}}


def accrued(case):
    cds = jc.CDS.standard(case["trade_date"], case["maturity"], coupon=case["coupon"])
    return {"accrued": cds.valuation(jc.HazardCurve.flat(0.01), 0.0).accrued}


def maturity(case):
    return {"maturity": str(jc.cds_maturity(case["trade_date"], case["tenor"]))}


KINDS = {f.__name__: f for f in (upfront, bootstrap, zero_curve, accrued, maturity)}


@pytest.mark.parametrize("case", PUBLISHED["cases"], ids=lambda case: case["id"])
def test_published_case(case):
    results = KINDS[case["kind"]](case)
    for quantity, expected in case["expected"].items():
        if case["tolerance"]:
            expected = pytest.approx(expected, rel=0, abs=case["tolerance"])
        assert results[quantity] == expected, quantity


@pytest.mark.parametrize("name", PUBLISHED["curves"])
def test_discount_nodes(name):
    today, discount = market(name)
    dates, factors = zip(*PUBLISHED["curves"][name]["discount_nodes"].items(), strict=True)
    np.testing.assert_allclose(discount.factor(jc.year_fraction(today, dates)), factors, atol=1e-12)
