"""Notice, make-whole, protection, mandatories, contingent conversion and counted closes.

Each is checked against a separately written grid or simulation, and by its limits. The bonds have
a neutral form of every other term, so one compiled function serves all.
"""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.instruments.convertible import methods
from jaxcredit.market.discount import shift_rates
from tests.jaxcredit.instruments.convertible import oracles, shapes, simulations
from tests.jaxcredit.instruments.convertible.oracles import black_scholes_call, falls_on
from tests.jaxcredit.instruments.convertible.shapes import rates, share, with_every_term
from tests.jaxcredit.instruments.convertible.simulations import MAKE_WHOLE, MARKETS, stored

CENT = 0.01
MARKET = {"coupon": 0.04, "vol": 0.3, "rate": 0.04, "hazard": 0.03}
SHARE = share(105, 0.3, 0.03)


def bond(years=3, **terms):
    usual = {} if "mandatory_upper" in terms else {"conversion_ratio": 1}
    return with_every_term(jc.Convertible.from_years(years, **usual | {"coupon": 0.04} | terms))


def price(model=SHARE, **terms):
    return shapes.price(bond(**terms), model)


def on_explicit_grid(decide, payoff=lambda prices: np.maximum(102, prices), payout=0.0, node=130):
    """A three-year bond on `SHARE`; `decide` uses the rights, before a coupon and after it."""

    def with_coupons(t, prices, values):
        values = decide(t, prices, values)
        return decide(t - 1e-8, prices, values + 2) if falls_on(t, np.arange(1, 6) / 2) else values

    market = {"rate": lambda t: 0.04, "hazard": lambda t: 0.03, "payout": payout, "recovered": 40}
    return oracles.explicit_grid(105, 0.3, 3, payoff, with_coupons, node=node, **market)


def test_terms_in_their_neutral_form_change_nothing():
    terms = {"calls": [jc.IssuerCall(start=1, trigger=1.2)], "puts": [jc.HolderPut(date=2)]}
    terms |= {"dividends": [jc.Dividend(date=0.7, cash=1, fraction=0.01)], "conversion_ratio": 1}
    plain = jc.Convertible.from_years(3, coupon=0.04, **terms)
    assert price(**terms) == pytest.approx(shapes.price(plain, SHARE), abs=1e-9)


def test_absent_terms_are_not_compiled():
    def size(terms):
        return str(jax.make_jaxpr(jc.Convertible.value)(terms, SHARE, 0.04)).count("\n")

    usual = jc.Convertible.from_years(3, conversion_ratio=1)
    assert size(methods.simplest(usual, SHARE)) < size(usual) / 2 < size(bond()) / 3


def test_thirty_days_of_notice_at_the_money():
    """A field report gives 4.54 for it."""

    def value(days):
        return price(share(100, 0.4), years=5, calls=[jc.IssuerCall(notice_days=days)])

    assert value(0) == pytest.approx(100)
    assert value(30) - value(0) == pytest.approx(4.54, abs=0.05)
    assert value(1e-6) == pytest.approx(100, abs=CENT)


@pytest.mark.parametrize(
    ("trigger", "days", "table"),
    [(None, 36.5, None), (1.3, 36.5, None), (1.3, 0, MAKE_WHOLE), (None, 36.5, MAKE_WHOLE)],
)
def test_notice_and_make_whole_agree_with_explicit_differences(trigger, days, table):
    def decide(t, prices, values):
        if 1 <= t <= 2.3:
            shares = simulations.shares_if_called(prices, t) if table else 1
            if days:
                called = oracles.called_with_notice(prices, t, shares, days=days, **MARKET)
            else:
                called = np.maximum(shares * prices, 100 + 4 * (t % 0.5))
            allowed = prices > 100 * (trigger or 0) - 1e-9
            values = np.where(allowed, np.minimum(values, called), values)
        return values

    call = jc.IssuerCall(start=1, end=2.3, trigger=trigger, notice_days=days)
    found = price(calls=[call], make_whole=table)
    # Without a trigger the issuer calls at this coarse table's corner, which lies between nodes.
    limit = 6 * CENT if table and not trigger else CENT
    assert found == pytest.approx(on_explicit_grid(decide), abs=limit)
    assert found > price(calls=[replace(call, notice_days=0)]) + 0.1


def test_a_make_whole_lies_between_a_plain_call_and_none():
    def value(shares):
        table = jc.MakeWhole(dates=[0, 3], share_prices=[1e-3, 1e6], shares=np.full((2, 2), shares))
        return price(calls=[jc.IssuerCall(start=1, trigger=1.3)], make_whole=table)

    assert value(0) == pytest.approx(price(calls=[jc.IssuerCall(start=1, trigger=1.3)]), abs=1e-9)
    assert value(5) == pytest.approx(price(), abs=CENT / 10)


def test_dividend_protection_agrees_with_a_simulation_of_the_ratio():
    dates = np.arange(0.2, 5, 0.25)
    terms = {"years": 5, "coupon": 0, "conversion_start": 5}
    paid = terms | {"dividends": [jc.Dividend(date=t, cash=0.8) for t in dates]}
    model, market = share(90), {"years": 5, "vol": 0.3, "rate": 0.04, "paths": 200_000}
    expected, error = oracles.simulated_protection(90, dates, 0.8, 0.3, **market)
    assert error < CENT
    assert price(model, dividend_threshold=0.3, **paid) == pytest.approx(expected, abs=0.05)
    assert price(model, dividend_threshold=0, **paid) == pytest.approx(
        price(model, **terms), abs=2e-3
    )
    assert price(model, dividend_threshold=0.8, **paid) == pytest.approx(price(model, **paid))


def test_a_yield_is_protected_and_the_cost_of_borrowing_is_not():
    def value(dividend_yield, **terms):
        return price(share(105, 0.3, 0.03, dividend_yield), **terms)

    assert value(0.03, dividend_threshold=0) == pytest.approx(value(0), abs=CENT / 10)
    assert value(0.01, borrow_cost=0.02) == pytest.approx(value(0.03))
    assert value(0.03, borrow_cost=0.02, dividend_threshold=0) == pytest.approx(
        value(0.02), abs=CENT / 10
    )
    # The same as a threshold on each of four dividends a year.
    quarterly = [jc.Dividend(date=t, fraction=0.01) for t in np.arange(0.125, 3, 0.25)]
    assert value(0.04, dividend_threshold=0.4, conversion_start=3) == pytest.approx(
        value(0, dividends=quarterly, dividend_threshold=0.4, conversion_start=3), abs=0.03
    )


@pytest.mark.parametrize(("lower", "upper"), [(100, 125), (110, 110)])
def test_a_mandatory_is_its_coupons_and_two_calls(lower, upper):
    coupons = 2 * np.exp(-0.07 * np.arange(1, 7) / 2).sum()
    low, high = (black_scholes_call(105, strike, 3, 0.07, 0.3) for strike in (lower, upper))
    expected = coupons + 100 * (105 - low) / lower + 100 * high / upper
    terms = bond(mandatory_lower=lower, mandatory_upper=upper)
    assert shapes.price(terms, SHARE) == pytest.approx(expected, abs=CENT / 2)
    assert terms.european_value(SHARE, 0.04) == pytest.approx(expected, abs=1e-9)
    assert terms.bond_floor(SHARE.hazard, 0.04) == pytest.approx(coupons, abs=1e-9)


def test_a_mandatory_converts_early_into_its_fewest_shares():
    expected = on_explicit_grid(
        lambda t, prices, values: np.maximum(values, 0.8 * prices),
        lambda prices: 2 + np.minimum(prices, 100) + np.maximum(0.8 * prices - 100, 0),
        payout=0.08,
        node=111.8,
    )
    terms, model = {"mandatory_lower": 100, "mandatory_upper": 125}, share(105, 0.3, 0.03, 0.08)
    found = price(model, recovery=0.4, **terms)
    assert found == pytest.approx(expected, abs=CENT)
    assert found > price(model, recovery=0.4, conversion_start=3, **terms) + 0.2


def test_contingent_conversion_agrees_with_explicit_differences():
    def decide(t, prices, values):
        return np.where((prices > 190 - 1e-9) | (t > 2.5), np.maximum(values, prices), values)

    model = share(105, 0.3, 0.03, 0.1)
    found = price(model, conversion_trigger=1.9, conversion_trigger_end=2.5)
    assert found == pytest.approx(on_explicit_grid(decide, payout=0.1, node=190), abs=CENT)
    assert found < price(model) - 0.2
    assert price(model, conversion_trigger=0.01) == pytest.approx(price(model), abs=1e-9)
    never = price(model, conversion_trigger=10)
    assert never == pytest.approx(price(model, conversion_start=3), abs=CENT)


def counting(market, spot, closes, out_of, counted, start, end, notice_days=0, **terms):
    vol, coupon, hazard = MARKETS[market].values()
    rule = {"trigger": 1.3, "closes": closes, "out_of": out_of, "counted": counted}
    call = jc.IssuerCall(start=start, end=end, notice_days=notice_days, **rule)
    return bond(5, coupon=coupon, calls=[call], **terms), share(spot, vol, hazard)


def test_counted_closes_are_within_a_tenth_of_a_simulation_of_every_close():
    expected, errors = np.transpose(stored("counts"))
    gaps = [shapes.price(*counting(*case)) for case in simulations.COUNTS] - expected
    print("gaps", gaps.round(3), "standard errors up to", errors.max())
    assert np.abs(gaps).max() < 0.1


def test_a_long_period_alone_has_a_smaller_lattice_that_is_as_close():
    for case, (expected, _) in zip(simulations.COUNTS, stored("counts"), strict=True):
        market, spot, closes, out_of, counted, start, end = case
        if closes <= 20 and end - start > 130.5 / 252:
            vol, coupon, hazard = MARKETS[market].values()
            rule = {"trigger": 1.3, "closes": closes, "out_of": out_of, "counted": counted}
            calls = [jc.IssuerCall(start=start, end=end, **rule)]
            alone = jc.Convertible.from_years(5, coupon=coupon, conversion_ratio=1, calls=calls)
            found = shapes.price(alone, share(spot, vol, hazard))
            assert found == pytest.approx(expected, abs=0.1), case


def test_a_count_with_notice_and_a_make_whole_agrees_with_a_simulation():
    inputs = counting("lively", 133, 20, 30, 8, 0, 2, notice_days=30, make_whole=MAKE_WHOLE)
    assert shapes.price(*inputs) == pytest.approx(stored("every term")[0], abs=0.1)


def test_each_close_counted_lowers_the_value_until_the_bond_is_called():
    values = [shapes.price(*counting("lively", 135, 20, 30, k, 0, 2)) for k in (0, 5, 15, 19, 20)]
    assert (np.diff(values) < 0).all()
    assert values[-1] == pytest.approx(135)


@pytest.mark.parametrize(("counted", "end"), [(0, 2), (19, 2), (0, 0.25)])
def test_gamma_is_smooth_across_the_trigger(counted, end):
    terms, model = counting("wild", 130, 20, 30, counted, 0, end)
    spots = np.arange(118.0, 146.0)
    gammas = np.diff([shapes.price(terms, replace(model, share_price=s)) for s in spots], 2)
    assert np.abs(np.diff(gammas, 2)).max() < 0.1 * np.abs(gammas).max()


def test_greeks_with_every_term_match_revaluation():
    paid = [jc.Dividend(date=0.05 + k, cash=1.0) for k in range(5)]
    terms = {"notice_days": 30, "make_whole": MAKE_WHOLE, "conversion_trigger": 1.3}
    terms |= {"dividends": paid, "dividend_threshold": 0.4, "borrow_cost": 0.005}
    terms, model = counting("lively", 128, 20, 30, 12, 0, 2, **terms)

    def moved(shock, size):
        return np.array([shapes.price(terms, model.shocked(shock, z)) for z in (-size, 0.0, size)])

    found, spot = jc.greeks(terms, model, rates()), moved("share_price", 1.0)
    rho = np.diff([shapes.price(terms, model, shift_rates(rates(), z)) for z in (-1e-3, 1e-3)])
    assert found.delta == pytest.approx(spot @ [-0.5, 0, 0.5], rel=2e-3)
    assert found.gamma == pytest.approx(spot @ [1, -2, 1], rel=0.05)
    assert found.vega == pytest.approx(moved("volatility", 0.01) @ [-50, 0, 50], rel=0.02)
    assert found.rho == pytest.approx(rho[0] / 2e-3, rel=0.02)
    assert np.isfinite(found).all()


def test_the_coupon_may_be_traced():
    def floor(coupon):
        terms = jc.Convertible.from_years(2.75, coupon=coupon, conversion_ratio=1)
        return terms.bond_floor(SHARE.hazard, 0.04) - terms.accrued

    annuity = 50 * np.exp(-0.07 * np.arange(0.25, 3, 0.5)).sum()
    assert jax.jit(jax.grad(floor))(0.04) == pytest.approx(annuity - 25, rel=1e-12)


def test_a_book_leaves_out_the_last_day_of_conversion_only_if_no_bond_has_one():
    share = jc.JumpToDefaultBlackScholes(share_price=60.0, vol=0.3, hazard=0.03)
    plain, early = (
        jc.Convertible.from_years(3.0, coupon=0.02, conversion_ratio=2.0, **terms)
        for terms in ({}, {"conversion_end": 1.0})
    )
    assert methods.simplest(jc.Convertible.stack([plain, early]), share)._may_end_early
    lean = methods.simplest(plain, share)
    assert jc.Convertible.stack([lean, early])._may_end_early

    value = jax.jit(lambda bond: bond.value(share, 0.03))
    full = replace(lean, _may_end_early=True)
    assert len(value.lower(lean).as_text()) < len(value.lower(full).as_text())
    assert value(lean) == pytest.approx(float(value(full)), rel=1e-13)
    assert np.isnan(value(replace(lean, conversion_end=early.conversion_end)))
