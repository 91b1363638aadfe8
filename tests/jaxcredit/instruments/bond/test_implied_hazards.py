import csv
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.bond_bootstrap import (
    bootstrap_bond_hazard,
    cds_bond_basis,
    par_equivalent_spread,
)
from tests.jaxcredit.instruments.bond import peers
from tests.jaxcredit.instruments.bond.peers import CREDIT, CURVE, HAZARD_DAYS, HAZARDS, TODAY
from tests.market_data import TIDY, needs_market_data

# Weekdays within the three segments of the curve, the first two on its nodes.
DAYS = np.array([400, 1500, 3650])
assert (DAYS[:2] == HAZARD_DAYS[:2]).all()


def three(days=DAYS, coupon=0.05, **terms):
    return Bond.fixed(TODAY, TODAY + np.array(days), coupon=coupon, payments=64, **terms)


def prices_of(bonds, hazards=HAZARDS):
    return np.array(bonds.clean_price(replace(CREDIT, hazards=np.array(hazards)), CURVE))


@pytest.mark.optimised
def test_quantlibs_prices_give_back_its_hazards_in_any_order():
    days = DAYS[[2, 0, 1]]
    prices = [peers.risky(peers.bond(TODAY + n, 0.05), 0.0).cleanPrice() for n in days]
    curve, converged = bootstrap_bond_hazard(three(days, recovery=0.0), np.array(prices), CURVE)
    assert converged
    np.testing.assert_allclose(curve.hazards, HAZARDS, rtol=1e-10)
    np.testing.assert_allclose(curve.times, DAYS / 365)


@pytest.mark.parametrize(
    ("terms", "days", "hazards"),
    [
        ({}, DAYS, [0.0, 0.0, 0.0]),
        ({}, DAYS, [1.5, 0.8, 0.3]),
        ({}, [400, 1500, 1500], [0.01, 0.045, 0.045]),
        ({"coupon": 0.0}, [7000] * 3, [0.01] * 3),
        ({"coupon": 0.0, "recovery": 0.7}, [11000] * 3, [0.2] * 3),
    ],
    ids=["riskless", "distressed", "padded", "two roots", "rising with the hazard"],
)
@pytest.mark.optimised
def test_a_curve_comes_back_from_its_own_prices(terms, days, hazards):
    bonds = three(days, **terms)
    curve, converged = bootstrap_bond_hazard(bonds, prices_of(bonds, hazards), CURVE)
    assert converged
    np.testing.assert_allclose(curve.hazards, hazards, rtol=1e-9, atol=1e-13)


@pytest.mark.optimised
def test_a_price_below_the_recovery_is_reached_where_the_bond_dips_under_it():
    bonds = three([7300] * 3, 0.0)
    prices = prices_of(bonds, [0.06] * 3)
    assert prices[0] < 40 < prices_of(bonds, [0.0] * 3)[0]
    curve, converged = bootstrap_bond_hazard(bonds, prices, CURVE)
    assert converged
    np.testing.assert_allclose(curve.hazards, 0.06, rtol=1e-9)


@jax.jit
def hazard_slopes(bonds, prices):
    return jax.jacrev(lambda p: bootstrap_bond_hazard(bonds, p, CURVE).value.hazards)(prices)


def test_the_slopes_of_the_bootstrap_invert_those_of_the_prices():
    bonds = three()
    forward = jax.jit(jax.jacfwd(lambda h: bonds.clean_price(replace(CREDIT, hazards=h), CURVE)))
    product = hazard_slopes(bonds, prices_of(bonds)) @ forward(HAZARDS)
    np.testing.assert_allclose(product, np.eye(3), atol=1e-10)


@pytest.mark.parametrize(
    ("days", "last_price"),
    [(DAYS, 10.0), (DAYS, 125.0), (DAYS, np.nan), ([400, 1500, -5], 99), ([400, 1500, 1500], 90)],
    ids=["under the floor", "over riskless", "missing", "matured", "two prices for one bond"],
)
@pytest.mark.optimised
def test_an_unreachable_price_does_not_converge_and_leaves_no_nan(days, last_price):
    bonds = three(days)
    prices = np.append(prices_of(bonds)[:2], last_price)
    curve, converged = bootstrap_bond_hazard(bonds, prices, CURVE)
    assert not converged
    assert np.isfinite(curve.hazards).all()
    assert np.isfinite(hazard_slopes(bonds, prices)).all()
    assert (curve.hazards[-1] < 0) == (last_price == 125)


def test_the_spreads_of_the_worked_example():
    bond = Bond.fixed(TODAY, "2031-03-15", coupon=0.05, payment_roll=None)
    clean = 104.357148 - 1.25
    assert bond.z_spread(clean, 0.03).value == pytest.approx(122.2965e-4, abs=1e-8)
    prices = np.array([clean, 115.0, 20.0])
    spreads, converged = par_equivalent_spread(bond, prices, jc.CDS.standard(TODAY, "5Y"), 0.03)
    assert spreads[0] == pytest.approx(118.8073e-4, abs=1e-8)
    assert converged.tolist() == [True, False, False]


def test_the_basis_is_the_gap_between_the_cds_curve_and_the_one_that_priced_the_bond():
    bonds, cds = three(), jc.CDS.standard(TODAY, TODAY + DAYS)
    wider = replace(CREDIT, hazards=HAZARDS + 0.01)
    basis, converged = cds_bond_basis(bonds, prices_of(bonds, wider.hazards), cds, CURVE, CREDIT)
    assert converged.all()
    np.testing.assert_allclose(basis, cds.spread(CREDIT, CURVE) - cds.spread(wider, CURVE), 1e-9)


@needs_market_data
def test_vendor_yields_and_accrued_are_reproduced():
    with (TIDY / "bonds_us_2024-05-03.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["amount_out"]) >= 500]
    coupon, price, accrued, quoted = (
        np.array([float(row[name]) for row in rows])
        for name in ("coupon", "price", "accrued", "quoted_yield")
    )
    bonds = Bond.fixed(
        "2024-05-03", [r["maturity"] for r in rows], coupon=coupon, settlement_days=2
    )
    # The rest have irregular first coupons or are quoted to a call, of which the file says nothing.
    assert np.mean(np.abs(bonds.accrued - accrued) < 1e-3) > 0.9
    assert np.mean(np.abs(bonds.yield_to_maturity(price).value - quoted) < 1e-4) > 0.9
