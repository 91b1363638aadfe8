"""The PDE and its table. Calls stay outside `jit`, so that all share one compiled PDE."""

import math
from dataclasses import replace
from unittest import mock

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc
from jaxcredit.models.firm_value.tsallis import pde
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.models.firm_value.tsallis.noise import TsallisNoise
from tests.jaxcredit.kernels import optimised_jit
from tests.optimised import optimised_pde

RATE = 0.04
FIRM = Tsallis(assets=100.0, asset_vol=0.2, debt=70.0, horizon=5.0, q=1.23, alpha=0.3)
TABLED = replace(FIRM, interpolated=True)

spread_and_slopes = jax.value_and_grad(Tsallis.credit_spread)
simulate = optimised_jit(lambda firm: firm.simulate(jax.random.key(0), RATE, paths=40_000))


@pytest.fixture(autouse=True, scope="module")
def _quick_pde():
    with optimised_pde():
        yield


def approx(expected, **tolerances):
    return pytest.approx(np.asarray(expected), **{"abs": 0} | tolerances)


def cev_put_and_default(firm):
    """Schroder's formula, with the rate taken into the clock."""
    skew, face = 1 - firm.alpha, firm.debt * math.exp(-RATE * firm.horizon)
    variance = firm.asset_vol**2 * -math.expm1(-2 * skew * RATE * firm.horizon) / (2 * skew * RATE)
    a = 1 / (skew**2 * variance)
    b = a * (face / firm.assets) ** (2 * skew)
    default = stats.ncx2.sf(a, 1 / skew, b)
    return face * default - firm.assets * stats.ncx2.cdf(b, 1 / skew + 2, a), default


@pytest.mark.parametrize("q", [1.0001, 1.0099, 1.0101, 1.3, 1.66])
def test_the_density_has_unit_mass_and_solves_its_fokker_planck_equation(q):
    noise = TsallisNoise(q=q)
    scale = math.sqrt(1 / (noise.beta(2.0) * (3 - q)))
    student = stats.t((3 - q) / (q - 1), scale=scale)
    assert noise.density(1.7, 2.0) == approx(student.pdf(1.7), rel=1e-10)
    assert noise.variance(2.0) == approx(student.var(), rel=1e-10)
    bend = jax.grad(jax.grad(lambda x: noise.density(x, 2.0) ** (2 - q)))(1.7)
    assert jax.grad(noise.density, 1)(1.7, 2.0) == approx(bend / 2, rel=1e-9)


@pytest.mark.parametrize(("vol", "debt"), [(0.25, 70.0), (0.03, 60.0), (1.5, 300.0)])
def test_the_lognormal_limit_is_merton(vol, debt):
    firm = replace(FIRM, q=1.0, alpha=1.0, asset_vol=vol, debt=debt)
    with mpmath.workdps(50):
        face, deviation = debt * mpmath.exp(-RATE * 5), vol * mpmath.sqrt(5)
        d2 = mpmath.log(100 / face) / deviation - deviation / 2
        kept = mpmath.ncdf(d2) + 100 / face * mpmath.ncdf(-d2 - deviation)
        expected = [-mpmath.log(kept) / 5, mpmath.ncdf(-d2), 100 - face * kept]
    found = firm.credit_spread, firm.terminal_default_probability, firm.equity_value
    np.testing.assert_allclose([f(RATE) for f in found], np.array(expected, float), rtol=1e-9)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 0.99])
@pytest.mark.parametrize(("vol", "debt"), [(0.05, 80.0), (0.3, 5.0), (0.9, 150.0)])
def test_the_brownian_limit_is_cev(alpha, vol, debt):
    firm = replace(FIRM, q=1.0, alpha=alpha, asset_vol=vol, debt=debt)
    put, default = cev_put_and_default(firm)
    spread = -math.log1p(-put / (debt * math.exp(-RATE * 5))) / 5
    assert firm.credit_spread(RATE) == approx(spread, rel=1e-8)
    assert firm.terminal_default_probability(RATE) == approx(default, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"q": 1.65, "alpha": 0.7, "asset_vol": 0.15},
        {"q": 1.4, "alpha": 1.0, "asset_vol": 0.3},
        {"q": 1.3, "alpha": 0.05, "horizon": 20.0, "reference_assets": 130.0},
    ],
)
def test_the_pde_agrees_with_simulation(change):
    firm = replace(FIRM, **change)
    assets, noise = map(np.asarray, simulate(firm))
    repaid = np.minimum(assets, firm.debt) * math.exp(-RATE * firm.horizon)
    for sample, value in (
        (repaid, firm.debt_value(RATE)),
        (assets < firm.debt, firm.terminal_default_probability(RATE)),
    ):
        assert value == approx(sample.mean(), abs=4 * stats.sem(sample))
    scale = math.sqrt(1 / (TsallisNoise(q=firm.q).beta(firm.horizon) * (3 - firm.q)))
    student = stats.t((3 - firm.q) / (firm.q - 1), scale=scale)
    assert stats.kstest(noise, student.cdf).statistic < 0.01


def test_a_simulation_of_absurd_size_is_refused():
    for size in ({"paths": 10**12}, {"steps": 0}):
        with pytest.raises(ValueError, match="must be a whole number"):
            FIRM.simulate(jax.random.key(0), RATE, **size)


def test_money_and_time_may_be_rescaled():
    k, spread = 3.0, FIRM.credit_spread(RATE)
    richer = replace(FIRM, assets=1e9, debt=7e8)
    slower = replace(FIRM, horizon=5 * k, asset_vol=0.2 * k ** (-1 / (3 - FIRM.q)))
    assert richer.credit_spread(RATE) == approx(spread, rel=1e-10)
    assert slower.credit_spread(RATE / k) * k == approx(spread, rel=1e-10)
    assert FIRM.equity_value(RATE) + FIRM.debt_value(RATE) == approx(100, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start", "sign"), [("q", 1.23, 1), ("q", 1.0, 1), ("alpha", 1.0, -1)]
)
def test_slopes_match_differences_even_on_the_limits(name, start, sign):
    def spread(x):
        return replace(FIRM, **{name: x}).credit_spread(RATE)

    h = sign * 1e-4
    one_sided = (4 * spread(start + h) - spread(start + 2 * h) - 3 * spread(start)) / (2 * h)
    slopes = spread_and_slopes(replace(FIRM, **{name: start}), RATE)[1]
    assert getattr(slopes, name) == approx(one_sided, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"debt": 0.0},
        {"debt": 1e-9},
        {"debt": 1e9},
        {"asset_vol": 0.0},
        {"asset_vol": 4.0},
        {"horizon": 0.0},
        {"q": 1.6666, "alpha": 1.0, "horizon": 50.0},
        {"q": 1.0, "alpha": 1e-9},
    ],
)
def test_the_pde_is_finite_and_within_bounds_at_the_edges(change):
    firm = replace(FIRM, **change)
    face = firm.debt * math.exp(-RATE * firm.horizon)
    assert 0 <= firm.debt_value(RATE) <= min(face, 100) * (1 + 1e-12)
    spread, slopes = spread_and_slopes(firm, RATE)
    assert np.isfinite([spread, *jax.tree.leaves(slopes)]).all()


@pytest.mark.slow
def test_the_table_reproduces_the_pde():
    random = np.random.default_rng(3)
    names = ("q", "alpha", "asset_vol", "debt", "horizon")
    for row in random.uniform([1, 0.01, 0.02, 10, 0.5], [1.66, 1, 0.4, 120, 12], (40, 5)):
        firm = replace(FIRM, **dict(zip(names, row.tolist(), strict=True)))
        tabled = replace(firm, interpolated=True)
        assert tabled.credit_spread(RATE) == approx(firm.credit_spread(RATE), rel=5e-3, abs=1e-5)
        assert tabled.terminal_default_probability(RATE) == approx(
            firm.terminal_default_probability(RATE), abs=1e-3
        )


def test_the_table_says_what_it_does_not_cover():
    assert TABLED.within_table(RATE)
    for change in ({"asset_vol": 2.0}, {"horizon": 60.0}, {"debt": 0.05}, {"debt": 5000.0}):
        assert not replace(TABLED, **change).within_table(RATE)


def test_deltas_and_omicrons_obey_their_identities():
    equity, debt = TABLED.equity_value(RATE), TABLED.debt_value(RATE)
    repaid = 70 * math.exp(-RATE * 5) * (1 - TABLED.terminal_default_probability(RATE))
    greeks = jc.greeks(jc.Equity(), TABLED, RATE)
    moving, fixed = TABLED.equity_delta(RATE, moving_reference=True), TABLED.equity_delta(RATE)
    assert moving == approx((equity + repaid) / 100, rel=1e-10)
    assert fixed == approx(moving - 0.7 * 0.2 * greeks.vega / 100, rel=1e-10)
    assert np.array([moving, fixed]) == approx([0.935, 0.854], abs=1e-3)  # by simulation
    assert greeks.delta == approx(fixed, rel=1e-10)
    assert greeks.omicron == approx(-5 * debt * fixed / (1 - fixed), rel=1e-9)
    assert jc.omicron(jc.Equity(), TABLED, RATE, shock="q") == approx(5 * debt, rel=1e-9)


@pytest.mark.slow
def test_greeks_on_the_pde_match_differences_of_its_values():
    def equity(shock="assets", size=0.0, rate=RATE):
        return float(FIRM.shocked(shock, size).equity_value(rate))

    def slope(shock, h):
        return (equity(shock, h) - equity(shock, -h)) / (2 * h)

    # Under one `jit`, each Greek would compile and solve its own copy of the PDE.
    solvers = {x: jax.disable_jit(False)(getattr(pde, x)) for x in ("_values", "_jacobian")}
    with jax.disable_jit(), mock.patch.multiple(pde, **solvers):
        greeks = jc.greeks(jc.Equity(), FIRM, RATE)
    gamma = (equity("assets", 0.1) + equity("assets", -0.1) - 2 * equity()) / 0.01
    assert greeks.delta == approx(slope("assets", 1e-3), rel=1e-6)
    assert greeks.delta == approx(0.854, abs=1e-3)  # by simulation
    assert greeks.gamma == approx(gamma, rel=1e-2)
    assert greeks.vega == approx(slope("volatility", 1e-5), rel=1e-5)
    assert greeks.rho == approx((equity(rate=0.04001) - equity(rate=0.03999)) / 2e-5, rel=1e-5)
    expected = -5 * FIRM.debt_value(RATE) * greeks.delta / (1 - greeks.delta)
    assert greeks.omicron == approx(expected, rel=1e-9)


def test_survival_takes_the_running_maximum():
    terms = {"assets": 100.0, "asset_vol": 0.1, "debt": 85.0}
    times = np.array([0.0, 0.3, 1.1, 2.7, 4.4, 9.0, 25.0])  # N(-d2) peaks near 4.6 years
    expected = jc.Merton(**terms).default_probability(times, RATE)
    found = Tsallis(**terms).default_probability(times, RATE)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("q", [1.0, 1.4, 1.65])
@pytest.mark.parametrize(
    ("equity", "equity_vol"), [(500.0, 0.2), (60.0, 0.5), (5.0, 0.8), (0.03, 3.0)]
)
@pytest.mark.optimised
def test_the_solved_firm_has_its_equity_and_volatility(q, equity, equity_vol):
    terms = {"debt": 100.0, "horizon": 2.0, "q": q, "alpha": 0.6, "interpolated": True}
    firm, converged = Tsallis.from_equity(
        equity=equity, equity_vol=equity_vol, discount=RATE, vol_window=0.25, **terms
    )
    assert converged
    assert firm.equity_value(RATE) == approx(equity, rel=1e-9)
    elasticity = firm.equity_delta(RATE, moving_reference=True) * firm.assets / equity
    realised = firm.asset_vol * math.sqrt(TsallisNoise(q=q).variance(0.25) / 0.25)
    assert realised * elasticity == approx(equity_vol, rel=1e-8)


@pytest.mark.optimised
def test_firms_are_solved_however_distressed():
    # With fat tails, the equity's volatility is not monotone in that of the assets.
    random = np.random.default_rng(4)
    names = ("debt", "equity_vol", "horizon", "vol_window", "q", "alpha")
    least, most = np.log([[30, 0.1, 0.1, 0.05, 1.3, 0.05], [1e4, 3, 10, 2, 1.66, 1]])
    for row in np.exp(random.uniform(least, most, (400, 6))):
        terms = dict(zip(names, row.tolist(), strict=True))
        firm, converged = Tsallis.from_equity(equity=1.0, discount=RATE, interpolated=True, **terms)
        assert converged, terms
        assert firm.equity_value(RATE) == approx(1.0, rel=1e-8), terms


@pytest.mark.optimised
def test_impossible_inputs_do_not_converge():
    terms = {"equity": 60.0, "equity_vol": 0.5, "debt": 100.0, "horizon": 2.0, "q": 1.4}
    terms |= {"alpha": 0.6, "vol_window": 0.25, "discount": RATE, "interpolated": True}
    for name in ("equity", "equity_vol", "debt", "horizon"):
        assert not Tsallis.from_equity(**terms | {name: -1.0}).converged
    assert Tsallis.from_equity(**terms | {"debt": 0.0}).value.assets == approx(60, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"q": 5 / 3}, "infinite variance"),
        ({"q": np.array([1.2, 0.9])}, "q = 0.9"),
        ({"alpha": 0.0}, r"alpha = 0 is outside \(0, 1\]"),
        ({"alpha": 1.2}, "alpha = 1.2"),
    ],
)
def test_parameters_outside_the_domain_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        replace(FIRM, **change)


def test_a_traced_parameter_outside_the_domain_gives_nan():
    def figures(q):
        firm = replace(TABLED, q=q)
        return firm.credit_spread(RATE), firm.default_probability(3.0, RATE)

    assert np.isnan(jax.jit(figures)(1.7)).all()
