"""Prices on a lognormal share that jumps to default. One compiled function serves nearly all."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.instruments.base import compiled_value
from tests.jaxcredit.instruments.convertible import oracles
from tests.jaxcredit.instruments.convertible.oracles import falls_on
from tests.jaxcredit.instruments.convertible.shapes import price, random_case, rates, share

TODAY, MATURITY = "2026-01-15", "2031-01-15"
CENT = 0.01


def test_the_shape_of_the_yield_curve_counts():
    bond = jc.Convertible.from_dates(
        TODAY, MATURITY, coupon=0.06, conversion_ratio=1, conversion_start=MATURITY
    )
    times = bond.coupon_times[:10]

    def on(zero_rates):
        return price(bond, share(90), jc.DiscountCurve.from_zero_rates(times, zero_rates))

    flat = np.full(10, 0.04)
    assert on(flat) == pytest.approx(134.6296, abs=0.002)
    assert on(0.04 * times / times[-1]) == pytest.approx(135.5448, abs=0.002)
    assert on(flat + 1e-4 * (times == 1)) - on(flat) == pytest.approx(-0.000288, abs=2e-6)


def test_a_call_lowers_the_value_at_a_wide_spread():
    years, model = 1826 / 365, share(60, 0.5, 0.25)
    calls = [jc.IssuerCall(date=years * k / 10, price=110) for k in range(4, 10)]
    bond = jc.Convertible.from_years(years, conversion_ratio=1, calls=calls)
    assert price(bond, model) == pytest.approx(83.874, abs=0.003)
    assert price(bond.without_calls(), model) == pytest.approx(90.675, abs=0.003)


@pytest.mark.parametrize(("closes", "out_of", "value"), [(20, 30, 119.42), (1, 1, 117.57)])
def test_a_soft_call_counts_closes(closes, out_of, value):
    call = jc.IssuerCall(end=2, trigger=1.3, closes=closes, out_of=out_of)
    bond = jc.Convertible.from_years(5, conversion_ratio=1, conversion_start=5, calls=[call])
    assert price(bond, share(110)) == pytest.approx(value, abs=0.02)  # two standard errors
    assert price(bond.without_calls(), share(110)) == pytest.approx(123.431, abs=0.002)


def test_another_rule_with_coupons_and_default_agrees_with_a_simulation():
    market = {"years": 3, "coupon": 0.03, "vol": 0.4, "rate": 0.04, "hazard": 0.03}
    expected, error = oracles.simulated_soft_call(95, 10, 20, until=2, paths=40_000, **market)
    call = jc.IssuerCall(end=2, trigger=1.3, closes=10, out_of=20)
    bond = jc.Convertible.from_years(3, coupon=0.03, conversion_ratio=1, calls=[call])
    assert price(bond, share(95, 0.4, 0.03)) == pytest.approx(expected, abs=3 * error)


def error_of_a_bond_and_a_call(spot, years, vol, **grid):
    market = {"years": years, "coupon": 0.05, "vol": vol, "rate": 0.04, "hazard": 0.06}
    bond = jc.Convertible.from_years(years, coupon=0.05, conversion_ratio=1, **grid)
    return price(bond, share(spot, vol, 0.06)) - oracles.uncalled(spot, 0.0, **market)


@pytest.mark.parametrize("spot", [20, 75, 100, 140, 500])
@pytest.mark.parametrize(("years", "vol"), [(0.5, 0.15), (5, 0.3)])
def test_without_dividends_it_is_a_bond_and_a_call(spot, years, vol):
    assert abs(error_of_a_bond_and_a_call(spot, years, vol)) < CENT / 2


@pytest.mark.parametrize("spot", [20, 75, 100, 140, 500])
def test_a_very_volatile_share_needs_twice_the_cells_for_half_a_cent(spot):
    """The default cells must span a wide range of prices, and their error is of second order."""
    usual, fine = (error_of_a_bond_and_a_call(spot, 5, 0.8, cells=n) for n in (256, 512))
    assert abs(usual) < CENT
    assert abs(fine) < CENT / 2
    assert usual / fine == pytest.approx(4, rel=0.15)


def test_the_closed_form_and_the_grid_agree_on_every_way_to_end():
    model, discount = share(45, 0.35, [0.02, 0.09, 0.05], 0.02), rates(np.linspace(0.01, 0.06, 10))
    terms = {"coupon": 0.07, "conversion_ratio": 2, "conversion_start": 4.3, "redemption": 108}
    values = set()
    for keeps in (False, True):
        for delayed in (False, True):
            bond = jc.Convertible.from_years(
                4.3, keeps_final_coupon=keeps, recovery_at_maturity=delayed, **terms
            )
            values.add(exact := float(bond.european_value(model, discount)))
            assert price(bond, model, discount) == pytest.approx(exact, abs=0.003)
    assert np.diff(sorted(values)).min() > 0.2


def test_a_bond_that_cannot_convert_is_a_straight_bond():
    terms = {"coupon": 0.055, "day_count": "ACT/ACT ICMA", "recovery": 0.3, "notional": -2e6}
    bond = jc.Convertible.from_dates(TODAY, "2030-03-31", conversion_ratio=0, **terms)
    straight = jc.Bond.fixed(TODAY, "2030-03-31", payment_roll=None, **terms)
    model = share(30, 0.4, [0.02, 0.09, 0.05])
    expected = jax.tree.map(float, straight.valuation(model.hazard, rates()))
    assert price(bond, model) == pytest.approx(expected.pv, rel=2e-6)
    assert bond.accrued == pytest.approx(expected.accrued, rel=1e-12)
    assert bond.bond_floor(model.hazard, rates()) == pytest.approx(expected.dirty_price, rel=1e-12)


def test_every_term_at_once_agrees_with_explicit_differences():
    coupons, dividends = np.arange(0.3, 3.9, 0.5), np.arange(0.15, 3.8, 0.5)
    forwards, hazards = np.linspace(0.01, 0.055, 10), [0.02, 0.08, 0.04]
    bond = jc.Convertible.from_years(
        3.8,
        coupon=0.04,
        conversion_price=50,
        conversion_start=0.5,
        calls=[jc.IssuerCall(start=1, end=3, trigger=1.3), jc.IssuerCall(date=3.1, price=102)],
        puts=[jc.HolderPut(date=2, price=101)],
        dividends=[jc.Dividend(date=t, cash=0.6, fraction=0.01) for t in dividends],
    )

    def decide(t, prices, values):
        def standing(values, accrued):
            if 1 <= t <= 3:
                values = np.where(prices > 65 - 1e-9, 2 * prices, values)
            return np.maximum(values, 2 * prices) if t >= 0.5 else values

        accrued = 4 * ((t + 0.2) % 0.5)
        if falls_on(t, 3.1):
            values = np.minimum(values, np.maximum(102 + accrued, 2 * prices))
        if falls_on(t, 2):
            values = np.maximum(values, 101 + accrued)
        values = standing(values, accrued)
        if falls_on(t, dividends):
            values = np.interp(0.99 * prices - 0.6, prices, values)
        return standing(values + 2 * falls_on(t, coupons), accrued)

    expected = oracles.explicit_grid(
        48,
        0.3,
        3.8,
        lambda prices: np.maximum(102, 2 * prices),
        decide,
        rate=lambda t: forwards[int(2 * t)],
        hazard=lambda t: hazards[np.searchsorted([1.3, 3.2], t)],
        payout=0.01,
        recovered=40,
        node=65,
    )
    value = price(bond, share(48, 0.3, hazards, 0.01), rates(forwards))
    assert value == pytest.approx(expected, abs=CENT / 2)


def test_quantlib_agrees_without_default():
    """Its tree discounts at a blended spread, so only a firm that cannot default compares."""
    today, maturity = ql.Date(15, 1, 2026), ql.Date(15, 1, 2031)
    ql.Settings.instance().evaluationDate = today
    basis, calendar = ql.Actual365Fixed(), ql.NullCalendar()

    def flat(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, basis))

    rights = ql.CallabilitySchedule()
    for year, amount, kind in ((2028, 104, "Put"), (2029, 112, "Call"), (2030, 106, "Call")):
        clean = ql.BondPrice(amount, ql.BondPrice.Clean)
        rights.append(ql.Callability(clean, getattr(ql.Callability, kind), ql.Date(15, 4, year)))
    schedule = ql.MakeSchedule(today, maturity, ql.Period("6M"), calendar=calendar)
    exercise, days = ql.AmericanExercise(today, maturity), ql.Thirty360(ql.Thirty360.BondBasis)
    peer = ql.ConvertibleFixedCouponBond(exercise, 2.0, rights, today, 0, [0.03], days, schedule)
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, calendar, 0.3, basis))
    spot, no_spread = (ql.QuoteHandle(ql.SimpleQuote(x)) for x in (44.0, 0.0))
    process = ql.BlackScholesMertonProcess(spot, flat(0.03), flat(0.04), vol)
    peer.setPricingEngine(ql.BinomialCRRConvertibleEngine(process, 3652, no_spread))

    bond = jc.Convertible.from_dates(
        TODAY,
        MATURITY,
        coupon=0.03,
        conversion_ratio=2,
        calls=[
            jc.IssuerCall(date="2029-04-15", price=112),
            jc.IssuerCall(date="2030-04-15", price=106),
        ],
        puts=[jc.HolderPut(date="2028-04-15", price=104)],
    )
    assert price(bond, share(44, 0.3, 0.0, 0.03)) == pytest.approx(peer.NPV(), abs=CENT)


@pytest.mark.parametrize("seed", range(48))
def test_a_call_never_adds_value_and_a_put_never_takes_any(seed):
    bond, uncalled, model, discount = random_case(seed)
    value = price(bond, model, discount)
    assert 0 < value <= price(uncalled, model, discount) + 1e-11
    if bond.conversion_start <= 0:
        assert value >= 2 * model.share_price
    unputtable = replace(bond, puts=bond.puts._replace(times=np.full(4, -1.0)))
    assert value >= price(unputtable, model, discount) - CENT / 2


def test_rights_that_can_be_used_today():
    def value(spot, **terms):
        bond = jc.Convertible.from_years(4.75, coupon=0.08, conversion_ratio=1, **terms)
        return price(bond, share(spot, 0.3, 0.3 if "puts" in terms else 0.0))

    assert value(60, calls=[jc.IssuerCall(date=0, price=101)]) == pytest.approx(103)
    assert value(125, calls=[jc.IssuerCall()]) == pytest.approx(125)
    assert value(131, calls=[jc.IssuerCall(trigger=1.3)]) == pytest.approx(131)
    assert value(10, puts=[jc.HolderPut(date=0)]) == pytest.approx(102)


def test_money_has_no_unit_and_a_matured_bond_no_value():
    def value(unit):
        paid = [jc.Dividend(date=1, cash=3 * unit)]
        bond = jc.Convertible.from_years(5, conversion_price=50 * unit, dividends=paid)
        return price(bond, share(45 * unit, 0.3, 0.02))

    assert value(1e-4) == pytest.approx(value(1e6), rel=1e-9)
    bond = jc.Convertible.from_years(1, conversion_ratio=1)
    assert price(bond.aged(1.5), share(90)) == 0


def test_another_bond_does_not_recompile():
    price(jc.Convertible.from_years(1, conversion_ratio=0), share(50))
    before = compiled_value._cache_size()
    for seed in (0, 1, 3, 4, 5):  # a call that counts closes is an optional term, with its program
        bond, _, model, discount = random_case(seed)
        price(bond, model, discount)
    price(jc.Convertible.from_dates(TODAY, MATURITY, conversion_price=20), share(50))
    assert compiled_value._cache_size() == before


@pytest.mark.slow
def test_a_book_equals_its_members():
    bonds, _, models, curves = zip(*map(random_case, range(6)), strict=True)
    expected = [price(*case) for case in zip(bonds, models, curves, strict=True)]
    # A long schedule pads all the others, which must not move them.
    calls = [jc.IssuerCall(date=k / 4) for k in range(1, 20)]
    long = jc.Convertible.from_years(9, conversion_ratio=1, calls=calls)
    market = jax.tree.map(lambda *x: np.stack([*x, x[0]]), *zip(models, curves, strict=True))
    values = jax.vmap(jc.price)(jc.Convertible.stack([*bonds, long]), *market)
    np.testing.assert_allclose(values[:6], expected, rtol=1e-10)
