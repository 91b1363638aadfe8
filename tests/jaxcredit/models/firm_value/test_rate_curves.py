"""Models whose drift follows the forward rates, against grids that share nothing with them."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.linalg import solve_banded
from scipy.stats import norm

import jaxcredit as jc
from tests.jaxcredit.models.firm_value.oracles import (
    INVERTED,
    STEEP,
    mean_growth,
    readings,
    spread_bp,
    surviving_density,
    survivors_on_curve,
)

TIMES = np.array([0.5, 1.0, 2.3, 3.4, 5.0, 7.3, 10.0])
TERMS = {"assets": 100.0, "asset_vol": 0.03, "debt": 100.0, "horizon": 5.0, "senior_fraction": 0.95}
BANK = jc.SeniorJunior(**TERMS, barrier_fraction=0.92, barrier_recovery=0.6)
FIRMS = [
    BANK,
    replace(BANK, asset_vol=0.02, barrier_fraction=0.9, payout_rate=0.02, horizon=10.0),
    replace(BANK, asset_vol=0.25, debt=70.0, barrier_growth=0.03, payout_rate=0.01),
]
CLAIMS = ("equity_value", "debt_value", "senior_value", "terminal_default_probability")
read = readings(*CLAIMS, times=TIMES)
both_curves = pytest.mark.parametrize("curve", [STEEP, INVERTED], ids=["steep", "inverted"])


def survivors(firm, curve, times, level=None):
    growth = firm.barrier_growth
    distance = np.log(firm.assets / (firm.barrier_fraction * firm.debt)) + growth * firm.horizon
    drift = -growth - firm.payout_rate - firm.asset_vol**2 / 2
    cut = None if level is None else np.log(np.array(level) / firm.barrier_fraction)
    return list(survivors_on_curve(distance, 1.0, drift, firm.asset_vol, curve, times, cut))


def test_a_bank_on_a_steep_curve_has_the_spread_of_the_field_report():
    for horizon in (1.0, 5.0):
        defaulted = read(replace(BANK, horizon=horizon), STEEP)["curve"][4]
        assert spread_bp(defaulted, 5.0) == pytest.approx(42, abs=0.5)


@both_curves
@pytest.mark.parametrize("firm", FIRMS)
def test_the_default_curve_is_that_of_the_method_of_images(firm, curve):
    expected = np.array([1 - masses.sum() for _, masses in survivors(firm, curve, TIMES)])
    found = read(firm, curve)["curve"]
    np.testing.assert_allclose(spread_bp(found, TIMES), spread_bp(expected, TIMES), atol=0.2)


@both_curves
@pytest.mark.parametrize("firm", FIRMS)
def test_the_claims_are_those_of_the_method_of_images(firm, curve):
    times = firm.horizon * np.arange(1, 21) / 20
    laws = survivors(firm, curve, times, level=[0.95, 1.0])
    (x, masses), barrier = laws[-1], firm.barrier_fraction * firm.debt
    assets, prices = barrier * np.exp(x), masses * np.exp(-mean_growth(curve, firm.horizon))
    # The barrier's value at default, by parts and Simpson's rule within pairs of steps.
    times, defaulted = np.append(0, times), np.array([0, *(1 - law[1].sum() for law in laws)])
    units = np.exp(firm.barrier_growth * (times - firm.horizon) - mean_growth(curve, times))
    rates = -np.diff(np.log(units[::2])) / 6
    paid = units * defaulted
    recovered = 0.6 * barrier * (paid[-1] + rates @ (paid[:-1:2] + 4 * paid[1::2] + paid[2::2]))
    expected = [
        prices @ np.maximum(assets - firm.debt, 0),
        prices @ np.minimum(assets, firm.debt) + recovered,
        prices @ np.minimum(assets, 0.95 * firm.debt) + recovered,
        1 - masses @ (assets > firm.debt),
    ]
    found = read(firm, curve)
    np.testing.assert_allclose([found[name] for name in CLAIMS], expected, rtol=1e-4, atol=2e-5)


@pytest.mark.parametrize("firm", FIRMS)
def test_a_curve_of_equal_rates_gives_the_closed_forms(firm):
    level = replace(STEEP, forward_rates=np.full(6, 0.03))
    found, expected = read(firm, level), read(firm, 0.03)
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-10, atol=1e-13, err_msg=name)


def test_a_flat_rate_traces_no_loop_and_arrays_of_firms_broadcast():
    one_node = jc.DiscountCurve(times=np.ones(1), forward_rates=np.full(1, 0.03))
    assert "scan" not in str(jax.make_jaxpr(jc.BlackCox.equity_value)(BANK, one_node))
    firms = replace(BANK, asset_vol=np.full((3, 1), 0.03), horizon=np.full(2, 5.0))
    assert jax.eval_shape(jc.BlackCox.debt_value, firms, STEEP).shape == (3, 2)
    assert jax.eval_shape(jc.BlackCox.default_probability, firms, np.ones(2), STEEP).shape == (3, 2)


@both_curves
def test_duffie_lando_averages_that_over_what_investors_believe(curve):
    firm = jc.DuffieLando(assets=100.0, asset_vol=0.03, barrier=92.0, noise=0.03, known_assets=99.0)
    x, drift = (np.arange(3000) + 0.5) / 1e4, -(0.03**2) / 2
    beliefs = surviving_density(x, np.log(99 / 92), curve.forward_rates[0] + drift, 0.03, 1.0)
    beliefs *= norm.pdf(-np.log(0.92), x, 0.03)
    laws = survivors_on_curve(x, beliefs / beliefs.sum(), drift, 0.03, curve, TIMES)
    expected = np.array([1 - masses.sum() for _, masses in laws])
    found = firm.default_probability(TIMES, curve)
    np.testing.assert_allclose(spread_bp(found, TIMES), spread_bp(expected, TIMES), atol=0.2)


SHARE = jc.JDCEV(
    share_price=100.0,
    vol_scale=35.0,
    elasticity=-1.0,
    intensity_constant=0.005,
    intensity_variance_loading=0.5,
)


@jax.jit
def survival_and_call(share, years, curve):
    return share.survival(years, curve), share.option_value(110.0, years, 1.0, curve)


def jdcev_on_grid(share, years, curve, steps_per_year=100):
    """Survival and the undiscounted call, by Crank and Nicolson's scheme in the share price."""
    s = np.arange(1.0, 1500.0)
    variance = (share.vol_scale * s**share.elasticity) ** 2
    killing = share.intensity_constant + share.intensity_variance_loading * variance
    values = np.stack([np.ones_like(s), np.maximum(s - 110, 0)], axis=1)
    times = np.arange(years * steps_per_year + 1) / steps_per_year
    for rate in np.diff(mean_growth(curve, times))[::-1] * steps_per_year:
        diffusion, drift = variance * s * s / 2, (rate + killing - share.dividend_yield) * s / 2
        down, up = diffusion - drift, diffusion + drift
        down[-1], up[-1] = -2 * drift[-1], 0.0  # linear at the top
        half = np.stack([np.roll(up, 1), -down - up - killing, np.roll(down, -1)]) / 2
        middle = solve_banded((1, 1), np.c_[[0, 1, 0]] - half / steps_per_year, values)
        values = 2 * middle - values
    return values[99]


@pytest.mark.parametrize(
    ("share", "years", "curve", "reported_bp"),
    [
        (SHARE, 5, STEEP, 475),
        (SHARE, 10, STEEP, 353),
        (replace(SHARE, vol_scale=2500.0, elasticity=-2.0, dividend_yield=0.03), 5, INVERTED, None),
    ],
)
def test_jdcev_is_its_pricing_equation_on_the_curve(share, years, curve, reported_bp):
    survival, call = survival_and_call(share, float(years), curve)
    on_grid = jdcev_on_grid(share, years, curve)
    spread = spread_bp(1 - survival, years)
    assert spread == pytest.approx(spread_bp(1 - on_grid[0], years), abs=0.2)
    assert call == pytest.approx(on_grid[1] * np.exp(-mean_growth(curve, years)), rel=1e-4)
    assert reported_bp is None or spread == pytest.approx(reported_bp, abs=0.5)
