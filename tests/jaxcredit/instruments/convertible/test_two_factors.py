"""Calls and puts under Heston with default and under Tsallis."""

from dataclasses import replace

import jax
import pytest

import jaxcredit as jc
from tests.jaxcredit.instruments.convertible.shapes import price, share
from tests.jaxcredit.instruments.convertible.simulations import HESTON, RATE, TSALLIS, stored

CENT = 0.01
ON_A_CLOSE = [jc.IssuerCall(trigger=1.3, closes=1)]
RIGHTS = {"calls": [jc.IssuerCall(start=1, price=101)], "puts": [jc.HolderPut(date=2.25)]}


def bond(years=4, **terms):
    return jc.Convertible.from_years(years, **terms)


def test_heston_without_noise_in_its_variance_is_a_lognormal_share():
    still = {"vol_of_vol": 0.0, "long_run_vol": 0.3, "intensity_variance_loading": 0.0}
    paid = [jc.Dividend(date=1.3, cash=2)]
    terms = bond(coupon=0.04, conversion_ratio=1, dividends=paid, **RIGHTS)
    expected = price(terms, share(105, 0.3, 0.02, 0.02))
    found = price(terms, replace(HESTON, dividend_yield=0.02, **still), RATE)
    assert found == pytest.approx(expected, abs=CENT / 2)


def test_hestons_grid_agrees_with_its_fourier_integral():
    plain = bond(coupon=0.04, conversion_ratio=1, puts=[jc.HolderPut(date=1, price=1)])
    assert 0 < abs(price(plain, HESTON, RATE) - plain.european_value(HESTON, RATE)) < CENT


def test_a_call_under_heston_agrees_with_a_simulation():
    expected, error = stored("heston")
    found = price(bond(2, conversion_ratio=1, calls=ON_A_CLOSE), HESTON, RATE)
    assert found == pytest.approx(expected, abs=3 * error)


FIRM = replace(TSALLIS, interpolated=True)


def test_tsallis_with_thin_tails_and_no_skew_is_merton():
    merton = jc.Merton(assets=160.0, asset_vol=0.25, debt=70.0, horizon=4.0)
    firm, plain, terms = (
        replace(FIRM, q=1.0, alpha=1.0),
        bond(dilution=0.4),
        bond(dilution=0.4, **RIGHTS),
    )
    # The table of the closed form has an error of its own, which a difference leaves out.
    added = [price(terms, model, RATE) - price(plain, model, RATE) for model in (firm, merton)]
    assert added[0] == pytest.approx(added[1], abs=CENT)
    assert abs(added[1]) > 1


def test_a_put_that_is_always_used_is_the_debt_of_a_shorter_horizon():
    terms = bond(dilution=0, puts=[jc.HolderPut(date=1.5, price=150)], notional=70)
    shorter = replace(FIRM, debt=105.0, horizon=1.5)
    expected = float(jax.jit(jc.Tsallis.debt_value)(shorter, RATE))
    assert price(terms, FIRM, RATE) == pytest.approx(expected, abs=0.03)


def test_a_call_under_tsallis_agrees_with_a_simulation():
    expected, error = stored("tsallis")
    found = price(bond(2, dilution=0.45, calls=ON_A_CLOSE), FIRM, RATE)
    assert found == pytest.approx(expected, abs=3 * error)
