"""Price volatilities, Pedersen's model and dated defaults, against QuantLib, SciPy and Markit."""

import json
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, interpolate, optimize, stats

import jaxcredit as jc
from jaxcredit import IndependentNames, IndexOption, Pool
from jaxcredit.instruments.cds.option import value_from_terms
from tests.jaxcredit.instruments.portfolio.test_index_and_options import (
    EXPIRY,
    MATURITY,
    NAMES,
    RATE,
    RECOVERIES,
    TODAY,
    WEIGHTS,
    index_option,
    quantlib_swap,
)
from tests.market_data import DATA, needs_market_data

NODE_DAYS, FORWARD_RATES = np.array([400, 1100, 4000]), np.array([0.055, 0.04, 0.02])
RATES = jc.DiscountCurve(times=NODE_DAYS / 365, forward_rates=FORWARD_RATES)
FLAT_HAZARDS = np.geomspace(1e-7, 30, 900)

values_of = jax.jit(jax.vmap(jc.price, (0, 0, None)))


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def seeded_contract(seed):
    """A synthetic option on one sloped curve, with what QuantLib makes of its index at expiry."""
    random, basis = np.random.default_rng(seed), ql.Actual365Fixed()
    expiry = np.busday_offset(TODAY, random.integers(5, 270))
    coupon, recovery = random.choice([0.01, 0.05]), random.uniform(0.2, 0.5)
    hazards = coupon * random.uniform(0.5, 2.5, 3)
    today, start = (ql.DateParser.parseISO(str(date)) for date in (TODAY, expiry))
    ql.Settings.instance().evaluationDate = start
    dates = [start, *(today + int(days) for days in NODE_DAYS)]
    rates = ql.ForwardCurve(dates, [FORWARD_RATES[0], *FORWARD_RATES], basis)
    swaps = [quantlib_swap(str(expiry), running)[1] for running in (coupon, coupon + 1)]

    def spread_and_upfront(curve):
        handles = (
            ql.DefaultProbabilityTermStructureHandle(curve),
            ql.YieldTermStructureHandle(rates),
        )
        for swap in swaps:
            swap.setPricingEngine(ql.IsdaCdsEngine(handles[0], recovery, handles[1]))
        upfront, at_one_more = (swap.fairUpfront() for swap in swaps)
        return coupon + upfront / (upfront - at_one_more), upfront

    flat = (ql.FlatHazardRate(start, ql.makeQuoteHandle(h), basis) for h in FLAT_HAZARDS)
    spreads, upfronts = np.array([spread_and_upfront(curve) for curve in flat]).T
    spline = interpolate.CubicSpline(np.log(spreads), upfronts)
    years = (start - today) / 365
    settlement = (np.busday_offset(expiry, 3) - np.datetime64(TODAY)).astype(int) / 365
    survival, to_settlement = np.exp(-hazards[0] * years), np.exp(-FORWARD_RATES[0] * settlement)
    alive = spread_and_upfront(ql.HazardRateCurve(dates, [hazards[0], *hazards], basis))[1]
    front_end = (1 - survival) * (1 - recovery) * np.exp(-FORWARD_RATES[0] * years)
    return SimpleNamespace(
        terms={"expiry": expiry, "maturity": MATURITY, "coupon": coupon, "recovery": recovery}
        | {"pool": Pool.of(1, recoveries=recovery)},
        model=IndependentNames(
            names=jc.HazardCurve(times=NODE_DAYS[None] / 365, hazards=hazards[None])
        ),
        spread=coupon * random.uniform(0.5, 1.6),
        vol=random.uniform(0.2, 1.1),
        years=years,
        to_settlement=to_settlement,
        forward=survival * alive + front_end / to_settlement,
        upfront=lambda log_spread: float(spline(np.clip(log_spread, *spline.x[[0, -1]]))),
    )


@pytest.fixture(scope="module")
def contracts():
    return [seeded_contract(seed) for seed in range(8)]


def normal_mean(function, low=-9.0, high=9.0):
    def weighted(z):
        return function(z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return integrate.quad(weighted, low, high, epsabs=1e-11, limit=200)[0]


def by_pedersen(contract, strike):
    """The payer and the receiver at a strike upfront."""
    deviation = contract.vol * np.sqrt(contract.years)

    def error(level):
        return normal_mean(lambda z: contract.upfront(level + deviation * z)) - contract.forward

    level = optimize.brentq(error, -7, -1, xtol=1e-12)
    boundary = optimize.brentq(lambda x: contract.upfront(x) - strike, -12, 2, xtol=1e-13)
    return [
        contract.to_settlement
        * normal_mean(
            lambda z: contract.upfront(level + deviation * z) - strike,
            (boundary - level) / deviation,
            end,
        )
        for end in (9.0, -9.0)
    ]


def by_lognormal_price(contract, strike):
    deviation = contract.vol / 8 * np.sqrt(contract.years)
    price = stats.lognorm(deviation, scale=(1 - contract.forward) * np.exp(-(deviation**2) / 2))
    least, most = price.ppf([1e-15, 1 - 1e-15])
    put = integrate.quad(price.cdf, min(least, 1 - strike), 1 - strike, epsabs=1e-12)[0]
    call = integrate.quad(price.sf, 1 - strike, max(most, 1 - strike), epsabs=1e-12)[0]
    return [contract.to_settlement * put, contract.to_settlement * call]


@pytest.mark.parametrize(
    ("keywords", "vol_scale", "oracle"),
    [({"method": "pedersen"}, 1, by_pedersen), ({"vol_of": "price"}, 1 / 8, by_lognormal_price)],
)
def test_values_are_scalar_integrals_and_obey_parity(contracts, keywords, vol_scale, oracle):
    options, models, expected, forwards = [], [], [], []
    for number, contract in enumerate(contracts):
        upfront = contract.upfront(np.log(contract.spread))
        strike = {"strike": 1 - upfront, "strike_in": "price"}
        terms = contract.terms | keywords | (strike if number % 2 else {"strike": contract.spread})
        for kind in ("payer", "receiver"):
            vol = contract.vol * vol_scale
            options.append(IndexOption.standard(TODAY, kind=kind, vol=vol, **terms))
            models.append(contract.model)
        expected += oracle(contract, upfront)
        forwards.append(contract.to_settlement * (contract.forward - upfront))
    found = np.array(values_of(stacked(options), stacked(models), RATES))
    np.testing.assert_allclose(found, expected, atol=5e-9, rtol=0)
    np.testing.assert_allclose(found[::2] - found[1::2], forwards, atol=5e-9, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{"method": "pedersen", "vol": 0.6}, {"vol_of": "price", "vol": 0.06}]
)
def test_derivatives_edges_and_implied_volatility(contracts, keywords):
    contract = contracts[0]
    option = IndexOption.standard(TODAY, strike=contract.spread, **contract.terms, **keywords)
    terms = option.terms(contract.model, RATES)

    def value(x):
        moved = terms._replace(adjusted_forward=x[0], adjusted_strike=x[1])
        return value_from_terms(replace(option, vol=x[2]), moved, RATES)

    @jax.jit
    @jax.vmap
    def derivatives(x):
        def slopes(x):
            found, slopes = jax.value_and_grad(value)(x)
            return slopes, (found, slopes)

        curvatures, (found, slopes) = jax.jacfwd(slopes, has_aux=True)(x)
        return found, slopes, curvatures

    point = np.array([terms.adjusted_forward, terms.adjusted_strike, option.vol])
    steps = 1e-5 * np.diag(point)
    edges = point * np.array([[1.5, 1, 0], [1, -1, 1], [1, 1e3, 1], [0, 1, 1]])
    points = np.vstack([point, point + steps, point - steps, edges])
    values, slopes, curvatures = map(np.array, derivatives(points))
    sizes = 2 * np.diag(steps)
    np.testing.assert_allclose(slopes[0], (values[1:4] - values[4:7]) / sizes, rtol=1e-6)
    np.testing.assert_allclose(curvatures[0], (slopes[1:4] - slopes[4:7]).T / sizes, rtol=1e-5)
    assert np.isfinite(curvatures).all()
    # No volatility, and a strike that is certain to be passed or never reached.
    intrinsic = np.maximum(edges[:3, 0] - edges[:3, 1], 0) * float(terms.risky_annuity)
    np.testing.assert_allclose(values[7:10], intrinsic, atol=1e-9)

    vol, converged = option.implied_volatility(values[0], contract.model, RATES)
    assert converged
    assert vol == pytest.approx(keywords["vol"], rel=1e-9)
    for unreachable in (np.float64(0), np.float64(2)):
        assert not option.implied_volatility(unreachable, contract.model, RATES).converged


def test_an_option_covers_the_defaults_after_the_day_it_was_struck():
    dates = {1: "2026-03-02", 2: "2026-06-01"}
    pool = Pool.of(3, weights=WEIGHTS, recoveries=RECOVERIES, default_dates=dates)
    flagged = Pool.of(3, weights=WEIGHTS, recoveries=RECOVERIES, defaulted=np.array([0, 1, 1]))
    # Struck between the two, it is an option on the smaller index that was left by the first.
    smaller = Pool.of(3, weights=WEIGHTS * [1, 0, 1], recoveries=RECOVERIES, defaulted=[0, 0, 1])
    for struck_on, same in (
        ("2026-03-01", index_option(flagged, 0.2, covers_defaults=True)),
        ("2026-03-02", index_option(smaller, 0.2, covers_defaults=True, notional=0.8)),
        ("2026-06-01", index_option(flagged, 0.2)),
    ):
        option = index_option(pool, 0.2, struck_on=struck_on)
        for sign in (1.0, -1.0):
            found, expected = (jc.price(replace(x, sign=sign), NAMES, RATE) for x in (option, same))
            assert found == pytest.approx(float(expected), abs=1e-14)


def test_contradictory_terms_are_refused():
    dated = Pool.of(3, default_dates={1: "2026-09-01"})
    for terms, cause in (
        ({"vol_of": "price", "method": "pedersen"}, "needs the volatility of the spread"),
        ({"vol_of": "yield"}, "neither 'spread' nor 'price'"),
        ({"method": "bloomberg"}, "neither 'black' nor 'pedersen'"),
        ({"struck_on": TODAY, "covers_defaults": True}, "not both"),
        ({"struck_on": EXPIRY}, "is struck on 2027-02-17, after"),
        ({"struck_on": TODAY, "pool": Pool.of(3, defaulted=[1, 0, 0])}, "have no dates"),
        ({"pool": dated}, "has a default on 2026-09-01, after 2026-08-21"),
    ):
        with pytest.raises(ValueError, match=cause):
            index_option(**terms)
    assert index_option(dated.as_of(TODAY)).pool.factor == pytest.approx(1)
    with pytest.raises(ValueError, match="not a place among 3 names"):
        Pool.of(3, default_dates={3: TODAY})


def test_indices_rolled_twice_a_year_before_single_names_did():
    today, pool = "2014-02-13", Pool.of(3)
    years = (np.datetime64("2018-12-20") - np.datetime64(today)).astype(int) / 365
    tranche = jc.Tranche.standard(today, "5Y", pool, attachment=0.0, detachment=0.1)
    option = IndexOption.standard(today, "2014-04-16", "5Y", pool, strike=0.01, vol=0.5)
    assert jc.CDSIndex.standard(today, "5Y", pool).contract.maturity == pytest.approx(years)
    assert tranche.contract.maturity == pytest.approx(years)
    assert option.expiry + option.underlying.maturity == pytest.approx(years)


@needs_market_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "method", "median_bp", "largest_bp"),
    [("ig", "black", 0.6, 6.5), ("ig", "pedersen", 0.3, 6.5), ("hy", "black", 2.0, 10)],
)
def test_markits_premiums(index, method, median_bp, largest_bp):
    """The spreads are quoted ones, on the standard model's curve of that time, which was LIBOR."""
    case = json.loads((DATA / "published.json").read_text())["cases"][f"cdx_{index}_36_options"]
    today, swaps = case["trade_date"], case["libor_3m_swaps"]
    terms = {name: case[name] for name in ("coupon", "recovery")}
    rates = jc.bootstrap_discount(today, list(swaps), list(swaps.values()), convention="usd-ibor")
    tenors = sorted(case["index_spreads"], key=lambda tenor: int(tenor[:-1]))
    quotes = jc.CDS.standard(today, tenors, **terms)
    spreads = np.array([case["index_spreads"][tenor] for tenor in tenors])
    upfronts = jc.upfront_from_quoted_spread(quotes, spreads, rates.value).value
    curve = jc.bootstrap_hazard(quotes, rates.value, upfronts).value
    model = IndependentNames(names=jax.tree.map(lambda x: x[None], curve))

    terms |= {name: case[name] for name in ("maturity", "strike_in", "vol_of")}
    terms |= {"pool": Pool.of(1, recoveries=case["recovery"]), "method": method}
    premiums = [row.pop("premium") for row in case["expected"]]
    options = stacked([IndexOption.standard(today, **row, **terms) for row in case["expected"]])
    found = values_of(options, stacked([model] * 72), rates.value)
    misses = 1e4 * np.abs(found - np.array(premiums))
    assert np.median(misses) < median_bp
    assert misses.max() < largest_bp
    is_near = np.array([row["expiry"] < "2021-11" for row in case["expected"]])
    assert misses[is_near].max() < 3
