from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.leland import Leland

CURVE = jc.DiscountCurve(times=np.array([1.0, 5.0]), forward_rates=np.array([0.05, 0.03]))
SIZE = 200


@jax.jit
@jax.vmap
def solve(equity, equity_vol, debt, fraction):
    return BlackCox.from_equity(
        equity=equity, equity_vol=equity_vol, debt=debt, barrier_fraction=fraction, discount=CURVE
    )


observe = jax.jit(lambda firm: (firm.equity_value(CURVE), firm.equity_vol(CURVE)))


def black_cox(*columns):
    """Padded to one size, so that every test shares one compilation."""
    count = np.broadcast(*columns).size
    solution = solve(*(np.resize(np.asarray(column, float), SIZE) for column in columns))
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], solution)


@pytest.mark.optimised
def test_the_reported_stalling_case_solves_in_every_money_unit():
    unit = np.array([1e-6, 1.0, 1e6, 1e12])
    firm, converged = black_cox(3 * unit, 0.8, 10 * unit, 0.8)
    assert converged.all()
    np.testing.assert_allclose(firm.assets / unit, 12.396480, atol=1e-6)
    np.testing.assert_allclose(firm.asset_vol, 0.212053, atol=1e-6)
    np.testing.assert_allclose(firm.default_probability(1.0, 0.05), 0.029556, atol=1e-6)


@pytest.mark.optimised
def test_firms_from_safe_to_distressed_round_trip():
    rng = np.random.default_rng(3)
    vol, debt = 10 ** rng.uniform(-1.3, 0.2, SIZE), rng.uniform(0.0, 110.0, SIZE)
    firms = BlackCox(assets=100.0, asset_vol=vol, debt=debt, barrier_fraction=0.7)
    equity, equity_vol = jax.vmap(lambda v, d: observe(replace(firms, asset_vol=v, debt=d)))(
        vol, debt
    )
    solved, converged = black_cox(equity, equity_vol, debt, 0.7)
    assert converged.all()
    np.testing.assert_allclose(solved.assets, 100.0, rtol=1e-8)
    np.testing.assert_allclose(solved.asset_vol, vol, rtol=1e-7)


@pytest.mark.optimised
def test_a_firm_without_debt_is_its_equity():
    firm, converged = black_cox(7.0, 0.3, 0.0, 0.8)
    assert converged.all()
    assert (firm.assets[0], firm.asset_vol[0]) == pytest.approx((7.0, 0.3), rel=1e-12)


@pytest.mark.optimised
def test_of_two_firms_that_fit_the_more_volatile_is_returned():
    quiet = BlackCox(assets=100.1, asset_vol=0.012, debt=100.0)
    equity, equity_vol = observe(quiet)
    firm, converged = black_cox(equity, equity_vol, 100.0, 1.0)
    assert converged.all()
    assert firm.asset_vol[0] > 0.02
    other = replace(quiet, assets=float(firm.assets[0]), asset_vol=float(firm.asset_vol[0]))
    np.testing.assert_allclose(observe(other), (equity, equity_vol), rtol=1e-8)


@pytest.mark.parametrize(
    "inputs",
    [
        (0.0, 0.5, 10.0, 0.8),
        (-3.0, 0.5, 10.0, 0.8),
        (np.nan, 0.5, 10.0, 0.8),
        (3.0, 0.0, 10.0, 0.8),
        (3.0, -0.5, 10.0, 0.8),
        (3.0, 0.5, -1.0, 0.8),
        (1.0, 0.05, 100.0, 1.0),  # so near the barrier, no equity is so calm
    ],
)
@pytest.mark.optimised
def test_impossible_inputs_do_not_converge(inputs):
    assert not black_cox(*inputs).converged.any()


def leland_equity(assets, vol):
    """Leland's closed form at a 6% rate, with a coupon of 6.5 and tax of 35%."""
    power, burden = 0.12 / vol**2, 0.65 * 6.5 / 0.06
    barrier = burden * power / (1 + power)
    option = (burden - barrier) * (assets / barrier) ** -power
    equity = assets - burden + option
    return np.array([equity, vol * (assets - power * option) / equity])


LELAND = {"debt": 100.0, "coupon_rate": 0.065, "tax_rate": 0.35, "discount": 0.06}


@pytest.mark.optimised
def test_derivatives_invert_those_of_the_closed_form():
    def implied(observed):
        firm = Leland.from_equity(equity=observed[0], equity_vol=observed[1], **LELAND).value
        return jax.numpy.stack([firm.assets, firm.asset_vol])

    point = np.array([90.0, 0.2])
    forward = np.array([leland_equity(*(point + 1e-20j * e)).imag / 1e-20 for e in np.eye(2)]).T
    backward = jax.jit(jax.jacrev(implied))(leland_equity(*point))
    np.testing.assert_allclose(backward @ forward, np.eye(2), atol=1e-9)


@pytest.mark.optimised
def test_a_known_asset_volatility_leaves_only_the_assets_to_solve():
    assets = np.array([55.0, 90.0, 900.0])
    firm, converged = Leland.from_equity(
        equity=leland_equity(assets, 0.2)[0], asset_vol=0.2, **LELAND
    )
    assert converged.all()
    np.testing.assert_allclose(firm.assets, assets, rtol=1e-10)


def test_exactly_one_volatility_is_required():
    with pytest.raises(TypeError, match="exactly one"):
        Leland.from_equity(equity=1.0, **LELAND)
