"""Greeks and implied figures on a lognormal share that jumps to default."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.market.discount import age_rates, shift_rates
from tests.jaxcredit.instruments.convertible import oracles
from tests.jaxcredit.instruments.convertible.shapes import (
    price,
    random_case,
    rates,
    share,
    with_every_term,
)

PLAIN = jc.Convertible.from_years(5, coupon=0.05, conversion_ratio=1)
FULL = jc.Convertible.from_years(
    4.8,
    coupon=0.04,
    conversion_ratio=1,
    calls=[jc.IssuerCall(end=3, trigger=1.3), jc.IssuerCall(start=3, price=102)],
    puts=[jc.HolderPut(date=2.1)],
    dividends=[jc.Dividend(date=0.4 + k, cash=1.5) for k in range(5)],
)
MODEL, CURVE = share(95, 0.3, [0.02, 0.04, 0.05], 0.01), rates(np.linspace(0.02, 0.05, 10))


def greeks(bond, model, discount=CURVE):
    return jax.tree.map(float, jc.greeks(bond, model, discount))


def central(f, step):
    return (f(step) - f(-step)) / 2 / step


def test_greeks_of_a_plain_bond_are_those_of_the_closed_form():
    market = {"years": 5, "coupon": 0.05, "vol": 0.3, "rate": 0.04, "hazard": 0.03}

    def exact(spot=90.0, t=0.0, **shifts):
        moved = {name: value + shifts.get(name, 0) for name, value in market.items()}
        return oracles.uncalled(spot, t, **moved)

    found = greeks(PLAIN, share(90, 0.3, 0.03), rates())
    expected = {
        "delta": central(lambda z: exact(90 + z), 1e-3),
        "gamma": (exact(90.1) - 2 * exact() + exact(89.9)) / 0.01,
        "vega": central(lambda z: exact(vol=z), 1e-5),
        "rho": central(lambda z: exact(rate=z), 1e-5),
        "theta": central(lambda z: exact(t=z), 1e-5),
        "omicron": central(lambda z: exact(hazard=z), 1e-5)
        / central(lambda z: zero_spread(0.03 + z), 1e-5),
        "jump_to_default": 40 - exact(),
    }
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, rel=1e-3)


def test_greeks_with_every_term_match_revaluation():
    def moved(shock):
        return lambda z: price(FULL, MODEL.shocked(shock, z), CURVE)

    def later(z):
        return price(FULL.aged(z), MODEL.aged(z), age_rates(CURVE, z))

    found, spot = greeks(FULL, MODEL), moved("share_price")
    assert found.value == pytest.approx(spot(0.0), rel=1e-12)
    assert found.delta == pytest.approx(central(spot, 0.5), rel=2e-4)
    assert found.gamma == pytest.approx(spot(1.0) - 2 * spot(0.0) + spot(-1.0), rel=2e-3)
    assert found.vega == pytest.approx(central(moved("volatility"), 0.005), rel=2e-3)
    rho = central(lambda z: price(FULL, MODEL, shift_rates(CURVE, z)), 1e-3)
    assert found.rho == pytest.approx(rho, rel=2e-3)
    assert found.theta == pytest.approx(
        (4 * later(0.01) - later(0.02) - 3 * later(0)) / 0.02, abs=0.02
    )


def test_greeks_are_smooth_right_up_to_the_trigger():
    spots = np.linspace(110, 129.9, 31)
    found = np.array([greeks(FULL, replace(MODEL, share_price=float(s)))[1:7] for s in spots])
    # A grid's noise would show in third differences, which for a smooth curve are tiny.
    roughness = np.abs(np.diff(found, 3, axis=0)).max(axis=0) / np.abs(found).max(axis=0)
    assert (roughness < [1e-3, 1e-2, 1e-3, 1e-3, 1e-3, 1e-3]).all(), roughness
    beyond = greeks(FULL, replace(MODEL, share_price=130.1))
    assert beyond[:7] == pytest.approx((130.1, 1, 0, 0, 0, 0, 0), abs=1e-9)


def test_vega_is_smooth_in_the_volatility():
    vegas = [greeks(FULL, replace(MODEL, vol=float(v))).vega for v in np.linspace(0.27, 0.33, 13)]
    assert np.abs(np.diff(vegas, 2)).max() < 2e-3 * np.abs(vegas).max()


def test_greeks_are_finite_over_random_bonds_and_at_the_edges():
    cases = [(bond, *market) for bond, _, *market in map(random_case, range(12))]
    cases += [(FULL, share(*edge), CURVE) for edge in ((1e-6, 0.3, 0.1), (1e5, 0.3, 0.1))]
    cases += [
        (FULL, share(90, vol, hazard), CURVE) for vol, hazard in ((0, 0.01), (3, 0), (0.2, 5))
    ]
    cases.append((jc.Convertible.from_years(1 / 365, conversion_ratio=1), share(100), CURVE))
    for bond, *market in cases:
        terms = bond if bond.count is None else with_every_term(bond)  # a program that exists
        assert np.isfinite(greeks(terms, *market)).all(), (bond, market)


@pytest.mark.slow
def test_implied_volatility_comes_back_or_is_reported_missing():
    def implied(clean, model=MODEL):
        return FULL.implied_volatility(float(clean), model, CURVE)

    for vol in (0.12, 0.3, 0.9):
        found = implied(price(FULL, replace(MODEL, vol=vol), CURVE) - FULL.accrued)
        assert found.converged
        assert found.value == pytest.approx(vol, abs=1e-6)
    assert not implied(60).converged
    assert not implied(np.nan).converged
    # Past the trigger the bond is its shares, whatever the volatility.
    assert not implied(140 - FULL.accrued, replace(MODEL, share_price=140.0)).converged


def plain_price(hazard, vol=0.3):
    return float(oracles.uncalled(60, 0.0, years=5, coupon=0.05, vol=vol, rate=0.04, hazard=hazard))


def zero_spread(hazard):
    return -np.log(0.4 + 0.6 * np.exp(-5 * hazard)) / 5


@pytest.mark.slow
def test_implied_spread_comes_back_or_is_reported_missing():
    found = PLAIN.implied_spread(plain_price(0.07), share(60, 0.3, 0.02), rates())
    assert found.converged
    assert found.value == pytest.approx(zero_spread(0.07), abs=1e-5)
    # Only a negative hazard would do.
    assert not PLAIN.implied_spread(plain_price(0.0) + 1, share(60, 0.3, 0.02), rates()).converged


@pytest.mark.slow
def test_implied_figures_are_differentiated_implicitly():
    def spread(clean, vol):
        return PLAIN.implied_spread(clean, replace(share(60, 0.3, 0.02), vol=vol), rates()).value

    by_price, by_vol = jax.jit(jax.grad(spread, (0, 1)))(plain_price(0.07), 0.3)
    expected = central(lambda z: zero_spread(0.07 + z), 1e-5)
    expected /= central(lambda z: plain_price(0.07 + z), 1e-5)
    assert by_price == pytest.approx(expected, rel=1e-3)
    vega = central(lambda z: plain_price(0.07, 0.3 + z), 1e-5)
    assert by_vol == pytest.approx(-vega * expected, rel=2e-3)


@pytest.mark.slow
def test_a_position_and_reverse_mode_give_the_same_greeks():
    fast = greeks(FULL, MODEL)
    held = jc.Position(instruments=(FULL,), quantities=(1.0,))  # its Greeks come one by one
    assert greeks(held, MODEL) == pytest.approx(fast, rel=1e-8)
    by_model, by_curve = jax.jit(jax.grad(jc.price, (1, 2)))(FULL, MODEL, CURVE)
    found = tuple(map(float, (by_model.share_price, by_model.vol, by_curve.forward_rates.sum())))
    assert found == pytest.approx((fast.delta, fast.vega, fast.rho), rel=1e-8)


@pytest.mark.slow
def test_a_spread_on_discounting_reaches_only_what_is_paid_in_cash():
    def exact(z):
        times, cash = np.arange(1, 11) / 2, np.exp(-5 * z)
        straight = 2.5 * np.exp(-(0.07 + z) * times).sum() + 100 * np.exp(-5 * 0.07) * cash
        recovery = -40 * 0.03 / (0.07 + z) * np.expm1(-5 * (0.07 + z))
        return straight + recovery + oracles.black_scholes_call(90, 102.5 * cash, 5, 0.07, 0.3)

    found = jc.omicron(PLAIN, share(90, 0.3, 0.03), rates(), shock="discounting")
    assert found == pytest.approx(central(exact, 1e-5), rel=1e-3)
