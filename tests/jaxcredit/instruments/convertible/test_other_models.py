"""JDCEV, CreditGrades, the firm's assets, Tsallis and Feller."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.contract.examples.jdcev import FIRM, clock
from tests.jaxcredit.instruments.convertible import oracles
from tests.jaxcredit.instruments.convertible.oracles import falls_on
from tests.jaxcredit.instruments.convertible.shapes import price, rates, share
from tests.jaxcredit.instruments.convertible.simulations import HESTON

RATE, CENT = 0.04, 0.01


def bond(years=4.0, **terms):
    return jc.Convertible.from_years(years, **terms)


@pytest.mark.parametrize(
    ("spot", "elasticity", "loading"),
    [
        (50, -1.0, 1.0),
        (15, -1.0, 0.5),
        (50, -0.4, 0.0),
        (10, -0.25, 0.0),
        (30, -2.0, 0.0),
        (4, -0.7, 0.3),
    ],
)
def test_jdcev_agrees_with_its_closed_form(spot, elasticity, loading):
    """Without a loading, default by diffusion to zero is most of the risk."""
    model = jc.JDCEV(
        share_price=float(spot),
        vol_scale=0.35 * 50.0**-elasticity,
        elasticity=elasticity,
        intensity_constant=0.02,
        intensity_variance_loading=loading,
    )
    plain = bond(coupon=0.04, conversion_ratio=2)
    exact = float(plain.european_value(model, RATE))
    assert price(plain, model, RATE) == pytest.approx(exact, abs=CENT)


@pytest.mark.parametrize(("elasticity", "vol"), [(-0.01, 2.5), (-0.05, 1.5)])
def test_a_wild_share_does_not_default_by_falling_off_the_grid(elasticity, vol):
    """It falls very low, but hardly ever to zero. The first was 38 below its floor."""
    terms = {
        "elasticity": elasticity,
        "intensity_constant": 0.02,
        "intensity_variance_loading": 0.0,
    }
    model = jc.JDCEV(share_price=2.0, vol_scale=vol * 2**-elasticity, **terms)
    plain = bond(coupon=0.04, conversion_ratio=2)
    exact = float(plain.european_value(model, RATE))
    assert price(plain, model, RATE) == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("debt", [0.0, 40.0, 300.0])
def test_creditgrades_agrees_with_its_options_when_the_barrier_is_known(debt):
    model = jc.CreditGrades(
        share_price=40.0, debt_per_share=debt, equity_vol=0.5, barrier_vol=0.0, dividend_yield=0.02
    )
    plain = bond(coupon=0.04, conversion_ratio=2, conversion_start=4)
    exact = float(plain.european_value(model, RATE))
    assert price(plain, model, RATE) == pytest.approx(exact, abs=CENT)


@pytest.mark.parametrize(
    ("spot", "debt", "vol"),
    [(5, 50, 0.6), (30, 40, 0.4), (10, 200, 0.3), (2, 10, 1.2), (0.5, 50, 1.5)],
)
def test_creditgrades_defaults_as_its_bonds_do_and_stays_above_the_floor(spot, debt, vol):
    """The first firm's bond was reported at 75.83, below its floor of 88.78."""
    model = jc.CreditGrades(share_price=float(spot), debt_per_share=float(debt), equity_vol=vol)
    straight = bond(5, coupon=0.04, conversion_ratio=0)
    floor = float(straight.bond_floor(model, RATE))
    assert spot != 5 or floor == pytest.approx(88.78, abs=CENT)
    assert price(straight, model, RATE) == pytest.approx(floor, abs=2 * CENT)
    assert price(bond(5, coupon=0.04, conversion_price=4 * spot), model, RATE) > floor + 0.1


def merton(assets, payout_rate=0.0):
    return jc.Merton(assets=assets, asset_vol=0.25, debt=70.0, horizon=4.0, payout_rate=payout_rate)


def test_merton_gives_the_reference_value_with_dilution():
    value = price(bond(dilution=0.4, notional=70), merton(100.0), RATE)
    assert value == pytest.approx(59.577962940891396, abs=0.002)


@pytest.mark.parametrize("dilution", [0.0, 0.45])
def test_coupons_come_out_of_the_assets_of_a_firm_that_may_call(dilution):
    calls = [jc.IssuerCall(date=2.25, price=101), jc.IssuerCall(date=3.25, price=101)]
    terms = bond(coupon=0.1, dilution=dilution, calls=calls, puts=[jc.HolderPut(date=1, price=98)])

    def decide(t, assets, values):
        if falls_on(t, [2.25, 3.25]):
            values = np.minimum(values, np.maximum(103.5, dilution * assets))
        if falls_on(t, 1):
            values = np.maximum(values, np.minimum(98, assets))
        if falls_on(t, np.arange(1, 8) / 2):
            values = np.interp(assets - 5, assets, values, left=0) + np.minimum(5, assets)
        return np.maximum(values, dilution * assets)

    expected = oracles.explicit_grid(
        160,
        0.25,
        4,
        lambda assets: np.maximum(np.minimum(105, assets), dilution * assets),
        decide,
        rate=lambda t: RATE,
        hazard=lambda t: 0.0,
        payout=0.03,
        recovered=0,
        node=160,
    )
    assert price(terms, merton(112.0, 0.03), RATE) == pytest.approx(expected, abs=CENT / 2)


@pytest.mark.parametrize("assets", [45.0, 58.0, 80.0, 150.0])
@pytest.mark.parametrize("barrier", [0.8, 1.0])
def test_black_cox_gives_its_own_debt(assets, barrier):
    model = jc.BlackCox(
        assets=assets,
        asset_vol=0.25,
        debt=70.0,
        horizon=4.0,
        barrier_fraction=barrier,
        barrier_growth=0.05,
        barrier_recovery=0.6,
        horizon_recovery=0.7,
        payout_rate=0.01,
    )
    expected = float(jax.jit(jc.BlackCox.debt_value)(model, RATE))
    assert price(bond(dilution=0, notional=70), model, RATE) == pytest.approx(
        expected, abs=CENT / 2
    )


def test_a_discounted_barrier_grows_at_the_forward_rates():
    terms = {"barrier_fraction": 0.95, "barrier_recovery": 0.5, "discounted_barrier": True}
    model = jc.BlackCox(assets=100.0, asset_vol=0.1, debt=100.0, horizon=5.0, **terms)
    steep = rates(np.linspace(0.004, 0.06, 10))
    expected = float(jax.jit(jc.BlackCox.debt_value)(model, steep))
    assert bond(5, dilution=0).bond_floor(model, steep) == pytest.approx(expected, abs=CENT)


def test_the_floor_of_a_firm_is_what_its_creditors_get():
    """They get much less than the bond's `recovery` here, and the coupons drain the assets."""
    terms, weak = bond(dilution=0.2, recovery=0.9), merton(60.0)
    assets = 6000 / 70
    owed = assets - oracles.black_scholes_call(assets, 100, 4, RATE, 0.25)
    assert terms.bond_floor(weak, RATE) == pytest.approx(owed, abs=CENT / 2)
    terms = bond(coupon=0.1, dilution=0.2, recovery=0.9)
    assert 0 < price(terms, weak, RATE) - terms.bond_floor(weak, RATE) < 0.1


def test_tsallis_gives_mertons_limit_and_agrees_with_a_simulation():
    firm = jc.Tsallis(assets=100.0, asset_vol=0.25, debt=70.0, horizon=4.0, interpolated=True)
    plain = bond(dilution=0.4, notional=70)
    assert price(plain, firm, RATE) == pytest.approx(59.577962940891396, abs=CENT)

    firm = replace(firm, q=1.3, alpha=0.4)
    assets = np.asarray(firm.simulate(jax.random.key(0), RATE, paths=40_000, steps=64).assets)
    # The assets' own mean is known, and takes the heavy tail out of what is averaged.
    excess = np.exp(-4 * RATE) * np.maximum(np.minimum(assets, 70) - 0.4 * assets, 0)
    assert price(plain, firm, RATE) == pytest.approx(40 + excess.mean(), abs=3 * excess.std() / 200)

    # A coupon kept at maturity is worth more than one given up, and both more than none.
    coupons = [bond(coupon=0.05, dilution=0.4, keeps_final_coupon=kept) for kept in (False, True)]
    assert np.diff([price(each, firm, RATE) for each in (bond(dilution=0.4), *coupons)]).min() > 0.1


def feller(time_to_default, share_price=40.0):
    return jc.FellerEquity.from_share_price(
        share_price,
        time_to_default=time_to_default,
        growth_rate=0.05,
        dividend_vol=0.25,
        dividends=jc.DividendProfile.regular(decay=0.04),
    )


@pytest.mark.slow
def test_feller_on_its_grid_agrees_with_its_closed_form():
    terms = {"coupon": 0.04, "conversion_ratio": 2, "conversion_start": 3}
    worthless_put = [jc.HolderPut(date=1, price=1)]
    for life in (2.4, 12.0):
        exact = price(bond(3, **terms), feller(life), RATE)
        on_grid = price(bond(3, puts=worthless_put, **terms), feller(life), RATE)
        assert 0 < abs(on_grid - exact) < CENT


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [jc.IssuerCall(start=1, price=105), jc.IssuerCall(trigger=1.3, closes=20, out_of=30)],
)
def test_a_safe_feller_firm_is_a_lognormal_share_with_proportional_dividends(call):
    terms = {"coupon": 0.03, "conversion_ratio": 2, "puts": [jc.HolderPut(date=2)], "calls": [call]}
    paid = [jc.Dividend(date=k / 4, fraction=-np.expm1(-0.01)) for k in range(1, 13)]
    expected = price(bond(3.1, dividends=paid, **terms), share(45, 0.25))
    assert price(bond(3.1, **terms), feller(2000.0, 45.0), RATE) == pytest.approx(
        expected, abs=0.03
    )


@pytest.mark.slow
def test_a_soft_call_on_a_risky_feller_firm_agrees_with_a_simulation():
    dividends = jc.DividendProfile(times=np.arange(3.0, 15.0), weights=np.ones(12))
    model = jc.FellerEquity.from_share_price(
        105.0, time_to_default=8.0, growth_rate=0.05, dividend_vol=0.25, dividends=dividends
    )
    expected, error = oracles.simulated_feller_call(model, years=2, rate=RATE, paths=200_000)
    called = bond(2, conversion_ratio=1, calls=[jc.IssuerCall(trigger=1.3, closes=1)])
    assert price(called, model, RATE) == pytest.approx(expected, abs=CENT + 3 * error)


@pytest.mark.parametrize(
    ("model", "terms", "named"),
    [
        (merton(100.0), {"conversion_ratio": 1}, "conversion_ratio without dilution"),
        (merton(100.0), {"dilution": 0.3, "dividends": [jc.Dividend(date=1, cash=1)]}, "dividends"),
        (replace(merton(100.0), debt=0.0), {"dilution": 0.3}, "without debt"),
        (share(50), {"dilution": 0.3}, "dilution without conversion_ratio"),
        (
            jc.Tsallis(assets=100.0, asset_vol=0.25, debt=70.0),
            {"dilution": 0.3, "calls": [jc.IssuerCall(notice_days=30)], "borrow_cost": 0.01},
            "Tsallis cannot honour borrow_cost .*; a notice period",
        ),
    ],
)
def test_terms_that_a_model_cannot_honour_are_refused_by_name(model, terms, named):
    for function in (jc.price, jc.greeks, jc.exposure):
        with pytest.raises(ValueError, match=named):
            function(bond(**terms), model, RATE)


def test_a_traced_bond_that_cannot_be_honoured_has_no_value():
    assert np.isnan(jax.jit(jc.price)(bond(conversion_ratio=1), merton(100.0), RATE))


def test_a_model_outside_its_domain_is_refused():
    with pytest.raises(ValueError, match="vol must be zero or more"):
        jc.price(bond(conversion_ratio=1), share(50, -0.3), RATE)


def test_a_model_with_options_alone_values_a_choice_at_maturity():
    """Heston without volatility of volatility is Black-Scholes."""
    still = {"long_run_vol": 0.3, "mean_reversion": 1.0, "vol_of_vol": 0.0, "correlation": 0.0}
    model = jc.JumpToDefaultHeston(share_price=90.0, vol=0.3, hazard=0.03, **still)
    plain = bond(5, coupon=0.05, conversion_ratio=1)
    expected = oracles.uncalled(90, 0.0, years=5, coupon=0.05, vol=0.3, rate=RATE, hazard=0.03)
    assert price(plain, model, RATE) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(TypeError, match="JumpToDefaultHeston implies no spread"):
        plain.implied_spread(100.0, model, RATE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["jdcev", "creditgrades", "black-cox", "tsallis", "feller", "heston"]
)
def test_greeks_match_revaluation(name):
    firm = {"assets": 130.0, "asset_vol": 0.25, "debt": 70.0, "horizon": 3.0}
    model = {
        "jdcev": lambda: jc.JDCEV(
            share_price=45.0, vol_scale=15.0, elasticity=-1.0, intensity_variance_loading=0.5
        ),
        "creditgrades": lambda: jc.CreditGrades(
            share_price=45.0,
            debt_per_share=80.0,
            equity_vol=0.3,  # at 0.45 its vega is near zero
        ),
        "black-cox": lambda: jc.BlackCox(barrier_fraction=0.8, barrier_recovery=0.6, **firm),
        "tsallis": lambda: jc.Tsallis(q=1.3, alpha=0.4, interpolated=True, **firm),
        "feller": lambda: feller(12.0),
        "heston": lambda: replace(HESTON, share_price=45.0),
    }[name]()
    calls = [jc.IssuerCall(start=1, price=104)]
    terms = bond(2.9, coupon=0.04, conversion_ratio=2, dilution=0.4, calls=calls)
    if name in ("feller", "heston"):
        terms = replace(terms, cells=128, steps=40)
    found = jax.tree.map(float, jc.greeks(terms, model, RATE))

    def moved(shock, size):
        return price(terms, model.shocked(shock, size), RATE)

    step = 0.02 * float(getattr(model, model.underlying))
    down, same, up = (moved(model.underlying, k * step) for k in (-1, 0, 1))
    assert np.isfinite(found).all()
    assert found.delta == pytest.approx((up - down) / 2 / step, rel=5e-3)
    assert found.gamma == pytest.approx((up - 2 * same + down) / step**2, rel=0.05)
    vega = (moved("volatility", 0.01) - moved("volatility", -0.01)) / 0.02
    assert found.vega == pytest.approx(vega, rel=0.02)


@pytest.mark.slow
def test_a_firm_implies_the_spread_of_the_volatility_that_gives_the_price():
    straight, riskier = bond(dilution=0), replace(merton(100.0), asset_vol=0.4)
    owed = float(riskier.debt_value(RATE)) / 70
    found = straight.implied_spread(100 * owed, merton(100.0), RATE, reference=jc.FirmDebt())
    assert found.converged
    assert found.value == pytest.approx(-np.log(owed) / 4 - RATE, abs=1e-5)


@pytest.mark.slow
def test_feller_implies_a_spread_at_a_fixed_share_price():
    plain = bond(3, coupon=0.04, conversion_ratio=1, conversion_start=3)
    found = plain.implied_spread(plain.european_value(feller(4.0), RATE), feller(12.0), RATE)
    defaulted = np.exp(-4 * 0.05 / -np.expm1(-0.05 * 3))
    assert found.converged
    assert found.value == pytest.approx(-np.log1p(-0.6 * defaulted) / 3, rel=1e-6)


def test_a_model_without_shares_is_refused():
    with pytest.raises(TypeError, match=r"HazardCurve cannot price Convertible.*JDCEV.*Merton"):
        jc.price(bond(conversion_ratio=1), jc.HazardCurve.flat(0.02), RATE)


def test_a_model_without_a_grid_refuses_early_conversion_where_it_could_pay():
    model = jc.SubordinatedJDCEV(**FIRM, diffusion_drift=-0.2, clock=clock(0.3, 0.6, 0.3, 1.5))
    for terms, dividend_yield in (({}, 0.02), ({"borrow_cost": 0.02}, 0.0)):
        with pytest.raises(ValueError, match="cannot honour conversion before maturity"):
            jc.price(
                bond(conversion_ratio=1, **terms),
                replace(model, dividend_yield=dividend_yield),
                RATE,
            )
