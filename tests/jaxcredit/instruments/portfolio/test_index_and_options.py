from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, optimize, stats

import jaxcredit as jc
from jaxcredit import (
    CDSIndex,
    CDSOption,
    IndependentNames,
    IndexOption,
    Pool,
    bootstrap_index_basis,
)

TODAY, EXPIRY, MATURITY = "2026-08-21", "2027-02-17", "2031-06-20"
YEARS, RATE = 180 / 365, 0.04
DAYS = np.array([100, 900, 4000])
HAZARDS = np.array([[0.01, 0.02, 0.03], [0.06, 0.05, 0.04], [0.004, 0.01, 0.02]])
CURVES = jc.HazardCurve(times=np.tile(DAYS / 365, (3, 1)), hazards=HAZARDS)
NAMES, FIRST = IndependentNames(names=CURVES), jc.HazardCurve(times=DAYS / 365, hazards=HAZARDS[0])
WEIGHTS, RECOVERIES = np.array([0.5, 0.2, 0.3]), np.array([0.4, 0.25, 0.1])
POOL = Pool.of(3, weights=WEIGHTS, recoveries=RECOVERIES)
AFTER_DEFAULT = Pool.of(3, weights=WEIGHTS, recoveries=RECOVERIES, defaulted=np.array([0, 0, 1]))


def quantlib_market(hazards, today=TODAY):
    """The curves as seen on `today`, given survival until then."""
    start, basis = ql.DateParser.parseISO(today), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = start
    nodes = [ql.DateParser.parseISO(TODAY) + int(days) for days in DAYS]
    dates, rates = zip(
        *((d, h) for d, h in zip(nodes, hazards, strict=True) if d > start), strict=True
    )
    return (
        ql.DefaultProbabilityTermStructureHandle(
            ql.HazardRateCurve([start, *dates], [rates[0], *rates], basis)
        ),
        ql.YieldTermStructureHandle(ql.FlatForward(start, RATE, basis)),
    )


def quantlib_swap(start, coupon, side=ql.Protection.Buyer):
    start = ql.DateParser.parseISO(start)
    schedule = ql.Schedule(
        start, ql.DateParser.parseISO(MATURITY), ql.Period("3M"), ql.WeekendsOnly(), ql.Following,
        ql.Unadjusted, ql.DateGeneration.CDS2015, False,
    )  # fmt: skip
    return schedule, ql.CreditDefaultSwap(
        side, 1.0, 0.0, coupon, schedule, ql.Following, ql.Actual360(), True, True,
        start, ql.Date(), ql.FaceValueClaim(), ql.Actual360(True), True, start, 3,
    )  # fmt: skip


def quantlib_upfront(hazards, recovery, coupon, today=TODAY):
    curve, rates = quantlib_market(hazards, today)
    swap = quantlib_swap(today, coupon)[1]
    swap.setPricingEngine(ql.IsdaCdsEngine(curve, recovery, rates))
    return swap.fairUpfront()


def quantlib_upfront_of_spread(spread, today):
    flat = optimize.brentq(
        lambda h: quantlib_upfront([h] * 3, 0.4, spread, today), 1e-6, 1, xtol=1e-15
    )
    return quantlib_upfront([flat] * 3, 0.4, 0.01, today)


@pytest.mark.parametrize(("pool", "alive"), [(POOL, [1, 1, 1]), (AFTER_DEFAULT, [1, 1, 0])])
def test_the_index_is_its_surviving_names_in_quantlib(pool, alive):
    def upfront(coupon):
        each = [quantlib_upfront(h, r, coupon) for h, r in zip(HAZARDS, RECOVERIES, strict=True)]
        return WEIGHTS * alive @ each

    index = CDSIndex.standard(TODAY, MATURITY, pool, notional=-1e7)
    found, factor = index.valuation(NAMES, RATE), WEIGHTS @ alive
    assert found.clean_upfront == pytest.approx(-1e7 * upfront(0.01), abs=0.01)
    assert found.accrued == pytest.approx(1e7 * factor * 0.01 * 61 / 360)
    assert upfront(float(found.par_spread)) == pytest.approx(0, abs=1e-10)
    spread, converged = index.quoted_spread(NAMES, RATE)
    assert converged
    expected = upfront(0.01) / factor
    assert quantlib_upfront_of_spread(float(spread), TODAY) == pytest.approx(expected, abs=1e-10)


@pytest.mark.optimised
def test_the_basis_recovers_known_scales_and_names_a_quote_out_of_reach():
    ends = np.array(["2029-02-06", MATURITY], "datetime64[D]")  # the first is on a node
    quotes = CDSIndex.standard(TODAY, ends, AFTER_DEFAULT)
    scaled = IndependentNames(names=replace(CURVES, hazards=HAZARDS * [0.9, 0.9, 1.2]))
    upfronts = np.array(quotes.valuation(scaled, RATE).upfront)
    basis, converged = bootstrap_index_basis(quotes, CURVES, RATE, upfronts)
    assert converged.all()
    np.testing.assert_allclose(basis.scales, [0.9, 1.2], rtol=1e-11)
    adjusted = IndependentNames(names=jax.jit(basis.adjust)(CURVES))
    found, expected = (
        jax.jit(lambda m: m.default_probabilities(np.array([0.1, 3, 20]), 0.0))(model)
        for model in (adjusted, scaled)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-11)
    too_low = bootstrap_index_basis(quotes, CURVES, RATE, upfronts - [0, 0.1])
    assert too_low.converged.tolist() == [True, False]


def cds_option(strike=0.015, **terms):
    return CDSOption.standard(TODAY, EXPIRY, MATURITY, strike=strike, vol=0.6, **terms)


def index_option(pool=POOL, strike=0.02, vol=0.6, **terms):
    return IndexOption.standard(TODAY, EXPIRY, MATURITY, pool, strike=strike, vol=vol, **terms)


def at_expiry(name, recovery, coupon):
    """Today's value of a name's swap entered at expiry, and its probability of default by then."""
    defaulted = -np.expm1(-HAZARDS[name, :2] @ [100, 80] / 365)
    upfront = quantlib_upfront(HAZARDS[name], recovery, coupon, EXPIRY)
    return upfront * (1 - defaulted) * np.exp(-RATE * 185 / 365), defaulted


@pytest.mark.parametrize("strike", [0.008, 0.015, 0.03])
def test_a_cds_option_is_the_lognormal_mean_of_quantlibs_forward_swap(strike):
    (protection, defaulted), (at_one, _) = at_expiry(0, 0.4, 1e-12), at_expiry(0, 0.4, 1.0)
    annuity, deviation = protection - at_one, 0.6 * np.sqrt(YEARS)
    spread = stats.lognorm(deviation, scale=protection / annuity * np.exp(-(deviation**2) / 2))
    payer = annuity * integrate.quad(spread.sf, strike, 2, points=[0.05, 0.2], epsabs=1e-13)[0]
    front_end = 0.6 * defaulted * np.exp(-RATE * YEARS)
    receiver = payer - (protection - strike * annuity)
    for terms, expected in (
        ({}, payer),
        ({"knock_out": False}, payer + front_end),
        ({"kind": "receiver"}, receiver),
        ({"kind": "receiver", "knock_out": False}, receiver),
    ):
        option = cds_option(strike, notional=-1e7, **terms)
        assert jc.price(option, FIRST, RATE) == pytest.approx(-1e7 * expected, abs=0.01)
        volatility, converged = option.implied_volatility(-1e7 * expected, FIRST, RATE)
        assert converged
        assert volatility == pytest.approx(0.6, abs=1e-6)
    assert not option.implied_volatility(1.0, FIRST, RATE).converged


@pytest.mark.parametrize("knock_out", [True, False])
def test_against_quantlibs_black_engine(knock_out):
    """Its forward swap has a short first coupon and defaults in mid-period, so it is only near."""
    curve, rates = quantlib_market(HAZARDS[0])
    expiry = ql.DateParser.parseISO(EXPIRY)
    dates = [expiry, *(date for date in quantlib_swap(EXPIRY, 0.015)[0] if date > expiry)]
    swap = ql.CreditDefaultSwap(
        ql.Protection.Buyer, 1.0, 0.015, ql.Schedule(dates), ql.Following, ql.Actual360(),
        True, True, expiry, ql.FaceValueClaim(), ql.Actual360(), False,
    )  # fmt: skip
    swap.setPricingEngine(ql.MidPointCdsEngine(curve, 0.4, rates))
    option = ql.CdsOption(swap, ql.EuropeanExercise(expiry), knock_out)
    option.setPricingEngine(ql.BlackCdsOptionEngine(curve, 0.4, rates, ql.makeQuoteHandle(0.6)))
    found = jc.price(cds_option(knock_out=knock_out), FIRST, RATE)
    assert found == pytest.approx(option.NPV(), rel=1e-3)


@pytest.mark.parametrize("strike_in", ["spread", "price"])
@pytest.mark.parametrize(
    ("pool", "covers"), [(POOL, False), (AFTER_DEFAULT, False), (AFTER_DEFAULT, True)]
)
def test_an_index_option_exchanges_the_index_and_its_losses_for_the_strike(pool, covers, strike_in):
    weights, to_expiry = np.array(pool.weights), np.exp(-RATE * YEARS)
    swaps, defaulted = np.array([at_expiry(k, RECOVERIES[k], 0.01) for k in range(3)]).T
    annuity = weights @ (swaps - [at_expiry(k, RECOVERIES[k], 1.01)[0] for k in range(3)])
    received = weights @ (swaps + (1 - RECOVERIES) * defaulted * to_expiry)
    upfront = quantlib_upfront_of_spread(0.02, EXPIRY)
    paid = upfront * np.exp(-RATE * 185 / 365)
    paid = paid - 0.27 * to_expiry if covers else paid * weights.sum()

    terms = {"strike": 0.02 if strike_in == "spread" else 1 - upfront, "strike_in": strike_in}
    payer, receiver = (
        index_option(pool, kind=kind, covers_defaults=covers, **terms)
        for kind in ("payer", "receiver")
    )
    values = [jc.price(option, NAMES, RATE) for option in (payer, receiver)]
    assert values[0] - values[1] == pytest.approx(received - paid, abs=1e-9)
    deviation = 0.6 * np.sqrt(YEARS)
    spread = stats.lognorm(
        deviation, scale=(0.01 + received / annuity) * np.exp(-(deviation**2) / 2)
    )
    below = integrate.quad(spread.cdf, 0, max(0.01 + paid / annuity, 0), epsabs=1e-13)[0]
    assert values[1] == pytest.approx(annuity * below, abs=1e-9)


def test_any_model_on_any_curve_gives_the_forward_of_a_hazard_curve():
    @jax.tree_util.register_static
    class Smooth(jc.CreditModel):
        kinks = DAYS / 365

        def default_probability(self, t, discount):
            return FIRST.default_probability(t)

    rates = jc.DiscountCurve(times=np.array([0.2, 9.0]), forward_rates=np.array([0.09, RATE]))
    expected = float(jc.price(cds_option(), FIRST, RATE)) * np.exp(-0.05 * 0.2)
    assert jc.price(cds_option(), Smooth(), rates) == pytest.approx(expected, rel=1e-9)


def test_options_at_their_edges():
    option = cds_option(0.005)
    terms = option.terms(FIRST, RATE)
    intrinsic = float(terms.risky_annuity * (terms.forward_spread - 0.005))
    assert jc.price(replace(option, vol=0 * option.vol), FIRST, RATE) == (pytest.approx(intrinsic))
    assert jc.price(option.aged(1.0), FIRST, RATE) == 0
    doomed = replace(FIRST, hazards=np.full(3, 1e4))
    paid = jc.price(cds_option(knock_out=False), doomed, RATE)
    assert paid == pytest.approx(0.6 * np.exp(-RATE * YEARS))
    with pytest.raises(ValueError, match="when its underlying has matured"):
        CDSOption.standard(TODAY, "2032-01-01", MATURITY, strike=0.01, vol=0.5)
    with pytest.raises(ValueError, match="neither 'payer' nor 'receiver'"):
        cds_option(kind="call")


@pytest.mark.slow
def test_derivatives_of_the_index_its_basis_and_its_options():
    index = CDSIndex.standard(TODAY, MATURITY, POOL)

    @jax.jit
    @jax.vmap
    @jax.value_and_grad
    def both(x):
        curves = replace(CURVES, hazards=HAZARDS + x[0])
        basis = bootstrap_index_basis(index, curves, x[1], x[2]).value
        option = replace(index_option().aged(x[3]), strike=x[4], vol=x[5])
        model = IndependentNames(names=basis.adjust(curves))
        return jc.price(option, model, x[1]) + option.implied_volatility(0.01, model, x[1]).value

    point, steps = np.array([0.0, RATE, 0.03, 0.01, 0.02, 0.6]), 1e-6 * np.eye(6)
    values, slopes = both(np.vstack([point, point + steps, point - steps]))
    np.testing.assert_allclose(slopes[0], (values[1:7] - values[7:]) / 2e-6, rtol=1e-6)
